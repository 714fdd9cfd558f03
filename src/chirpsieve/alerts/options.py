"""What users ask of the alerts, on the command line or in Python."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from chirpsieve.alerts.courier import Service
from chirpsieve.alerts.gracedb import GraceDb
from chirpsieve.alerts.kafka import Kafka
from chirpsieve.errors import InputError, missing_extra
from chirpsieve.support.atomic import check_writable


@dataclass(frozen=True)
class AlertOptions:
    """Candidates with a rate above `far_threshold_hz` get no alert, unless it is a limit."""

    folder: Path
    sky_maps: bool = False
    bayestar: bool = False
    services: Sequence[Service] = ()
    far_threshold_hz: float | None = None

    def check(self) -> None:
        if self.bayestar and not (find_spec("ligo") and find_spec("ligo.skymap")):
            raise missing_extra("--bayestar", "skymap")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder}: this cannot be a directory: {error.strerror}"
            ) from None
        check_writable(self.folder / ".alert.json")


@dataclass(frozen=True)
class Delivery:
    """The fields are the options of `alerts` and `search`."""

    bayestar: bool = False
    kafka: Sequence[str] | None = None
    kafka_avro: Sequence[str] | None = None
    gracedb: str | None = None
    gracedb_pipeline: str = "chirpsieve"

    @classmethod
    def of(cls, options: object) -> Self:
        return cls(**{each.name: getattr(options, each.name) for each in fields(cls)})

    def to(self, folder: Path, sky_maps: bool, offline: bool) -> AlertOptions:
        services: list[Service] = [Kafka(url) for url in dict.fromkeys(self.kafka or ())]
        services += (Kafka(url, as_avro=True) for url in dict.fromkeys(self.kafka_avro or ()))
        if self.gracedb is not None:
            services.append(GraceDb(self.gracedb, self.gracedb_pipeline, offline))
        return AlertOptions(folder, sky_maps or self.bayestar, self.bayestar, services)

    def of_search(self, alerts: Path | None, sky_maps: Path | None) -> AlertOptions | None:
        """Return checked options for whichever of two folders is given."""
        if folder := sky_maps or alerts:
            (options := self.to(folder, bool(sky_maps), offline=True)).check()
            return options
        if self != Delivery():
            raise InputError("--bayestar, --kafka and --gracedb need --alerts or --sky-maps")
        return None
