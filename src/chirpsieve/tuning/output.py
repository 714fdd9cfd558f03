"""Put a study's results into a threshold set that says where it came from."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from chirpsieve.plan import SearchPlan
from chirpsieve.sources.archive import Archive
from chirpsieve.tuning.campaign import Campaign
from chirpsieve.tuning.settings import CampaignSettings, Criteria
from chirpsieve.tuning.study import ClassStudy
from chirpsieve.version import __version__
from chirpsieve.vetoes.thresholds import FORMAT_VERSION, Thresholds, TunedRange


def provenance(
    archives: Sequence[Archive],
    plans: Sequence[SearchPlan],
    campaign: Campaign,
    settings: CampaignSettings,
    criteria: Criteria,
) -> dict[str, Any]:
    """Return what it takes to repeat a tuning. Files go by name, so the record can be shared."""
    search = {
        key: _file_names(value) if key in ("bank", "thresholds", "reference_psd") else value
        for key, value in plans[0].describe().items()
        if key not in ("threads", "template", "templates_digest")
    }
    if templates := [list(plan.config.template) for plan in plans if plan.config.template]:
        search["templates"] = templates
    names = (file.path.name for archive in archives for file in archive.files)
    return {
        "chirpsieve_version": __version__,
        "seed": settings.seed,
        "searched_s": round(campaign.searched_s, 1),
        "data": [name.encode(errors="replace").decode() for name in names],
        "search": search,
        "settings": {
            k: v for k, v in (asdict(settings) | asdict(criteria)).items() if v is not None
        },
    }


def tuned_thresholds(
    name: str, plans: Sequence[SearchPlan], studies: Sequence[ClassStudy], origin: dict[str, Any]
) -> Thresholds:
    templates = [template for plan in plans for template in plan.templates]
    masses, f_lows = [t.chirp_mass for t in templates], [t.f_low for t in templates]
    results = [
        {
            "class": study.label,
            "injected": study.injected,
            "missed": study.missed,
            "held_out_detection": str(study.detection),
            "held_out_alpha": str(study.false_alarms),
            "notes": study.notes,
        }
        for study in studies
    ]
    return Thresholds(
        version=FORMAT_VERSION,
        name=name,
        classes=tuple(study.limits for study in studies),
        tuned_for=TunedRange(
            chirp_mass=(round(min(masses), 4), round(max(masses), 4)),
            f_low=(round(min(f_lows), 2), round(max(f_lows), 2)),
            approximants=tuple(sorted({template.approximant for template in templates})),
            snr_threshold=plans[0].settings.snr_threshold,
            bank=len(plans[0].templates) > 1,
        ),
        provenance={**origin, "results": results},
    )


def _file_names(paths: str | list[str]) -> str | list[str]:
    return Path(paths).name if isinstance(paths, str) else [Path(path).name for path in paths]
