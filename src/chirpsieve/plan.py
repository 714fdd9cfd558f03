"""Turn search settings, which name files, into a search."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Self

from chirpsieve import constants
from chirpsieve.conditioning.psd import NoiseSpectrum, PsdMemory
from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.errors import InputError, naming
from chirpsieve.network.background import Background
from chirpsieve.network.final import FinalSignificance
from chirpsieve.network.finder import CoincidenceFinder
from chirpsieve.network.followup import Bank
from chirpsieve.network.ranking import RANK_VERSION, RankModel
from chirpsieve.network.search import Search
from chirpsieve.network.significance import Significance
from chirpsieve.network.warnings import NetworkWarnings
from chirpsieve.pipeline import Pipeline
from chirpsieve.search.settings import SearchSettings
from chirpsieve.sources.segments import Segments, read_segments, segments_of
from chirpsieve.sources.spectrum import ANY_DETECTOR, read_spectra
from chirpsieve.support.arrays import SingleArray
from chirpsieve.support.parallel import Progress, no_progress
from chirpsieve.support.threads import Crew, crew_of
from chirpsieve.templates.bankfile import read_bank, read_sources
from chirpsieve.templates.cache import bank_key, load_or_prepare, load_or_weigh
from chirpsieve.templates.prepared import PreparedBank, check_stride, default_stride_s, join
from chirpsieve.templates.prior import Prior
from chirpsieve.templates.sketches import as_binaries
from chirpsieve.templates.waveforms import DEFAULT_APPROXIMANT, DEFAULT_F_LOW, Template
from chirpsieve.vetoes.thresholds import Thresholds
from chirpsieve.warmup import compile_kernels


def load_banks(search: SearchConfig) -> list[list[Template]]:
    """Return the templates of each bank. A single template is a bank of one."""
    if search.template is None:
        with naming("bank"):
            return [read_bank(bank, search.approximant, search.f_low) for bank in search.banks]
    mass1, mass2, spin1z, spin2z = (*search.template, 0.0, 0.0)[:4]
    approximant, f_low = search.approximant or DEFAULT_APPROXIMANT, search.f_low or DEFAULT_F_LOW
    with naming("template"):
        return [[Template(mass1, mass2, spin1z, spin2z, approximant, f_low)]]


def load_thresholds(search: SearchConfig, templates: list[Template]) -> Thresholds:
    if search.thresholds is not None:
        with naming("thresholds"):
            return Thresholds.load(search.thresholds)
    return Thresholds.packaged("bank" if len(templates) > 1 else "single")


@dataclass(frozen=True)
class SearchPlan:
    """A search whose files are read and checked, though its bank may not be prepared yet."""

    config: SearchConfig
    banks: list[list[Template]]
    stride_s: float
    thresholds: Thresholds
    settings: SearchSettings
    reference_psds: dict[str, NoiseSpectrum]  # by detector
    veto_segments: Segments = field(default_factory=dict)
    sources: Sequence[Template] = ()  # which the user expects, in place of the usual population
    _priors: list[Prior] = field(default_factory=list, init=False)  # one, once it is weighed

    @classmethod
    def load(
        cls,
        search: SearchConfig,
        templates: list[Template] | None = None,
        thresholds: Thresholds | None = None,
        reference_psd: NoiseSpectrum | None = None,
    ) -> Self:
        """Read the files that `search` names, except for what is given already."""
        if templates is None and search.template is None:
            search = search.model_copy(update={"bank": search.bank or search.banks[0]})
        banks = [templates] if templates else load_banks(search)
        templates = list(chain.from_iterable(banks))
        references = {} if reference_psd is None else {ANY_DETECTOR: reference_psd}
        if reference_psd is None and search.reference_psd is not None:
            with naming("reference_psd"):
                references = read_spectra(search.reference_psd, search.reference_kind)
        with naming("snr_threshold"):
            settings = SearchSettings(
                search.snr_threshold,
                search.gating,
                search.gate_snr,
                search.threads,
                search.warnings,
            )
        with naming("veto_segments"):
            vetoed = read_segments(search.veto_segments) if search.veto_segments else {}
        with naming("prior"):
            sources = read_sources(search.prior) if search.prior else []
        return cls(
            search,
            banks,
            check_stride(search.stride or default_stride_s(templates)),
            thresholds or load_thresholds(search, templates),
            settings,
            references,
            vetoed,
            sources,
        )

    @cached_property
    def templates(self) -> list[Template]:
        """Those of all the banks, one after another. An event's template id counts in this."""
        return list(chain.from_iterable(self.banks))

    @cached_property
    def longest_s(self) -> float:
        return max(template.duration_s for template in self.templates)

    @cached_property
    def f_low(self) -> float:
        return min(template.f_low for template in self.templates)

    @property
    def prior(self) -> Prior:
        return self.weigh()

    @cached_property
    def anchor_snrs(self) -> SingleArray:
        return self.prior.anchor_snrs(self.settings.snr_threshold)

    def warnings(self) -> list[str]:
        texts = self.thresholds.mismatches(self.templates, self.settings.snr_threshold)
        for prior in self._priors if self.sources else ():
            if prior.matched < 1:
                texts.append(
                    f"the bank matches {prior.matched:.2%} of the prior's sources, "
                    "and the others give it no weight"
                )
        return texts

    def prepare(self, progress: Progress = no_progress) -> PreparedBank:
        """Prepare each bank apart, so that its cache serves in any company."""
        parts = [load_or_prepare(b, self.stride_s, progress, compile_kernels) for b in self.banks]
        return join(parts) if len(parts) > 1 else parts[0]

    def weigh(self, progress: Progress = no_progress) -> Prior:
        """Return the templates' weights, which only a network needs. They are cached too."""
        if not self._priors:
            with naming("prior"):
                self._priors.append(load_or_weigh(self.templates, self.sources, progress))
        return self._priors[0]

    def reference(self, ifo: str) -> NoiseSpectrum | None:
        found = self.reference_psds.get(ifo.upper(), self.reference_psds.get(ANY_DETECTOR))
        if self.reference_psds and found is None:
            raise InputError(
                f"{self.config.reference_psd}: the reference_psd is for "
                f"{' and '.join(self.reference_psds)}, not for {ifo}"
            )
        return found

    def pipeline(self, ifo: str, bank: PreparedBank, **options: Any) -> Pipeline:
        options |= {"reference_psd": self.reference(ifo)}
        options |= {"veto_segments": segments_of(self.veto_segments, ifo)}
        return Pipeline(ifo, bank, self.thresholds, self.settings, **options)

    def search(
        self,
        ifos: Sequence[str],
        bank: PreparedBank,
        network: NetworkConfig | None = None,
        background: Background | None = None,
        memories: Mapping[str, PsdMemory | None] | None = None,
        with_excerpts: bool = False,
        crew: Crew | None = None,
        **options: Any,
    ) -> Search:
        """Return a search for events, for a network's coincidences too, or for its candidates.

        Searches that run side by side are given one `crew`.
        """
        memories, crew = memories or {}, crew or crew_of(self.settings.threads)
        if network and len(ifos) > 1:
            options |= {"anchor_snrs": self.anchor_snrs}
        pipelines = [self.pipeline(ifo, bank, memory=memories.get(ifo), **options) for ifo in ifos]
        if network is None:
            return Search(pipelines, with_excerpts=with_excerpts, crew=crew)
        significance = self.significance(network, background) if background else None
        finder = self.finder(ifos, bank, network.wait_s)
        warnings = None
        if significance and self.settings.warnings:
            warnings = NetworkWarnings(finder, RankModel(self.templates), network.far_threshold_hz)
        return Search(pipelines, finder, significance, with_excerpts, warnings, crew)

    def finder(self, ifos: Sequence[str], bank: PreparedBank, wait_s: float) -> CoincidenceFinder:
        return CoincidenceFinder(ifos, Bank(bank, self.prior, self.anchor_snrs), wait_s)

    def significance(
        self,
        network: NetworkConfig,
        background: Background,
        final: bool = False,
        frozen: bool = False,
    ) -> Significance:
        model = RankModel(self.templates)
        kind = FinalSignificance if final else Significance
        return kind(model, background, network.far_threshold_hz, frozen)

    def noise_settings(self) -> dict[str, Any]:
        """Return all that a background depends on, besides the data."""
        rows = repr([astuple(template.describe(0)) for template in self.templates])
        return {
            "templates": f"{len(self.templates)}-{hashlib.sha256(rows.encode()).hexdigest()[:8]}",
            "thresholds": self.thresholds.identifier,
            "snr_threshold": self.settings.snr_threshold,
            "gate_snr": self.settings.gate_snr if self.settings.gating else None,
            "stride": self.stride_s,
            "rank": RANK_VERSION,
            "prior": self._prior_digest,
            "constants": constants.digest(),
        }

    def describe(self) -> dict[str, Any]:
        """Return the settings as they are recorded in outputs."""
        digest = hashlib.sha256(repr(self.veto_segments).encode()).hexdigest()[:8]
        return {
            **self.config.model_dump(mode="json", exclude_none=True),
            **({"veto_segments_digest": digest} if self.veto_segments else {}),
            **({"prior_digest": self._prior_digest} if self.sources else {}),
            "stride": self.stride_s,
            "thresholds_id": self.thresholds.identifier,
            "templates_digest": bank_key(self.templates, self.stride_s),
        }

    @property
    def _prior_digest(self) -> str | None:
        digest = hashlib.sha256(as_binaries(self.sources).tobytes()).hexdigest()[:8]
        return digest if self.sources else None
