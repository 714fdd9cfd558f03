"""The configuration file."""

import os
import re
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from chirpsieve.stream.chunk import is_ifo
from chirpsieve.support.tomlfiles import Table, read_toml, validated

MAX_WAIT_S = 60


class PackagedBank(StrEnum):
    BBH = "bbh"
    BNS = "bns"
    NSBH = "nsbh"
    ALL = "all"


def find_bank(name: str | os.PathLike[str], folder: Path = Path()) -> PackagedBank | Path:
    """Return the packaged bank of this name, unless a file in `folder` has it; or else a path."""
    if isinstance(name, PackagedBank):
        return name
    if (key := str(name).strip().lower()) in list(PackagedBank) and not (folder / name).is_file():
        return PackagedBank(key)
    return Path(name)


def _banks(value: Any, info: ValidationInfo) -> Any:
    names = value if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str | os.PathLike) and str(name) for name in names):
        raise ValueError(f"give {', '.join(PackagedBank)} or a path, or a list of these")
    found = (find_bank(name, Path(info.context or ".")) for name in names)
    banks = tuple(_from_folder(bank, info) if isinstance(bank, Path) else bank for bank in found)
    if twice := [bank for bank in banks if banks.count(bank) > 1]:
        raise ValueError(f"{twice[0]} is given twice")
    if PackagedBank.ALL in banks and sum(isinstance(bank, PackagedBank) for bank in banks) > 1:
        raise ValueError("all has the other packaged banks already")
    return banks if len(banks) > 1 else banks[0]


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    # Unlike Path's, this leaves an unknown ~name as it is, and does not raise.
    return Path(info.context or ".", os.path.expanduser(path)).absolute()  # noqa: PTH111


def _endpoint(text: str, info: ValidationInfo) -> str:
    scheme, _, address = text.strip().partition("://")
    if scheme.lower() == "ipc" and address:
        abstract = address.startswith("@")
        return f"ipc://{address if abstract else _from_folder(Path(address), info)}"
    if scheme.lower() == "tcp":
        return f"tcp://{_host_and_port(address)}"
    raise ValueError(f"{text!r} is not an endpoint like tcp://127.0.0.1:5555 or ipc://path")


def _host_and_port(text: str) -> str:
    match = re.fullmatch(r"[^/\s]+:(\d+)", text)
    if not match or not 0 < int(match[1]) < 65536:
        raise ValueError(f"{text!r} is not an address like 127.0.0.1:5555")
    return text


def _ifo(text: str) -> str:
    if not is_ifo(text):
        raise ValueError(f"{text!r} is not a detector name like H1")
    return text.upper()


def _distinct(ifos: tuple[str, ...]) -> tuple[str, ...]:
    if not ifos:
        raise ValueError("name at least one detector")
    if twice := [ifo for ifo in ifos if ifos.count(ifo) > 1]:
        raise ValueError(f"{twice[0]} is given twice")
    return tuple(sorted(ifos))


def _listed(value: Any) -> Any:
    """Take names as `--ifos` does, too."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


FilePath = Annotated[Path, AfterValidator(_from_folder)]
Bank = PackagedBank | Path
Banks = Annotated[Bank | tuple[Bank, ...], PlainValidator(_banks), PlainSerializer(lambda v: v)]
Endpoint = Annotated[str, AfterValidator(_endpoint)]
Ifo = Annotated[str, AfterValidator(_ifo)]
Ifos = Annotated[tuple[Ifo, ...], BeforeValidator(_listed), AfterValidator(_distinct)]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
_ANY_CASE = BeforeValidator(_lower)


class InputConfig(Table):
    endpoint: Endpoint = "tcp://127.0.0.1:5555"
    socket: Annotated[Literal["sub", "pull"], _ANY_CASE] = "sub"
    buffer_s: Positive = 600.0
    stall_s: Positive = 10.0
    endpoints: dict[Ifo, Endpoint] = Field(default_factory=dict)

    def endpoint_of(self, ifo: str) -> str:
        return self.endpoints.get(ifo, self.endpoint)


class OutputConfig(Table):
    endpoint: Endpoint = "tcp://127.0.0.1:5556"
    history: Endpoint | None = None
    journal: FilePath | None = None
    retention_days: Positive | None = None
    checkpoint: FilePath | None = None
    evidence_mb: Number = Field(default=500.0, ge=0)

    @property
    def checkpoint_path(self) -> Path | None:
        beside_journal = self.journal and self.journal.with_name(f"{self.journal.name}.psd.npz")
        return self.checkpoint or beside_journal


class SearchConfig(Table):
    template: tuple[Number, ...] | None = None
    bank: Banks | None = None
    approximant: str | None = None
    f_low: Positive | None = None
    snr_threshold: Positive = 6.0
    stride: Positive | None = None
    thresholds: FilePath | None = None
    threads: int = Field(default=1, ge=1, le=1024, strict=True)
    gating: bool = True
    gate_snr: Number = Field(default=25.0, ge=15)
    reference_psd: FilePath | None = None
    reference_kind: Annotated[Literal["asd", "psd"], _ANY_CASE] | None = None
    veto_segments: FilePath | None = None
    prior: FilePath | None = None
    warnings: bool = Field(default=False, exclude=True)  # only a daemon has any use for them

    @model_validator(mode="after")
    def _check_templates(self) -> Self:
        if self.template is not None and self.bank is not None:
            raise ValueError("give either template or bank, not both")
        if self.template is not None and len(self.template) not in (2, 4):
            raise ValueError("template takes two masses, or two masses and two spins")
        return self

    @property
    def banks(self) -> tuple[Bank, ...]:
        """The banks to search, which are none if there is a template."""
        if self.template is not None:
            return ()
        return self.bank if isinstance(self.bank, tuple) else (self.bank or PackagedBank.BBH,)


class LiveSearchConfig(SearchConfig):
    """An archive's workers take pieces of time and not of the bank, so it has its own options."""

    workers: int | None = Field(default=None, ge=1, le=4096, strict=True, exclude=True)
    scheduler: str | None = Field(default=None, min_length=1, exclude=True)


class NetworkConfig(Table):
    far_threshold_hz: Positive = 2.8e-4
    wait_s: Number = Field(default=2.0, ge=0, le=MAX_WAIT_S)
    background: FilePath | None = None


class MonitorConfig(Table):
    http: Annotated[str, AfterValidator(_host_and_port)] | None = None
    log_format: Annotated[Literal["text", "json"], _ANY_CASE] = "text"
    sky_maps: FilePath | None = None


class SecurityConfig(Table):
    key: FilePath | None = None
    allowed_clients: FilePath | None = None
    feed_key: FilePath | None = None
    allow_unencrypted: bool = False

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.key is None and (self.allowed_clients or self.feed_key):
            raise ValueError("allowed_clients and feed_key need the daemon's own key")
        if self.key is not None and not (self.allowed_clients or self.feed_key):
            raise ValueError("key has no effect without allowed_clients or feed_key")
        return self


class Config(Table):
    ifo: Ifo | None = None
    ifos: Ifos | None = None
    input: InputConfig = InputConfig()
    output: OutputConfig = OutputConfig()
    search: LiveSearchConfig = LiveSearchConfig()
    monitor: MonitorConfig = MonitorConfig()
    security: SecurityConfig = SecurityConfig()
    network: NetworkConfig = NetworkConfig()

    @model_validator(mode="after")
    def _check_detectors(self) -> Self:
        if self.ifo is None and self.ifos is None:
            raise ValueError("ifo is missing; for several detectors, give ifos")
        if self.ifo and self.ifos:
            raise ValueError("give either ifo or ifos, not both")
        if self.ifo and "network" in self.model_fields_set:
            raise ValueError("network has no effect without ifos, in place of ifo")
        if self.ifo and self.search.prior:
            raise ValueError("search.prior has no effect without ifos, in place of ifo")
        if others := sorted(self.input.endpoints.keys() - set(self.detectors)):
            raise ValueError(f"input.endpoints names {others[0]}, which is not searched")
        return self

    @property
    def detectors(self) -> tuple[str, ...]:
        return self.ifos or (str(self.ifo),)

    def checkpoint_path(self, ifo: str) -> Path | None:
        path = self.output.checkpoint_path
        return path.with_name(f"{path.stem}.{ifo}{path.suffix}") if path and self.ifos else path

    @property
    def background_path(self) -> Path | None:
        beside = self.output.journal or self.output.checkpoint
        default = beside and beside.with_name(f"{beside.name}.background.npz")
        return self.network.background or default


def load_config(path: Path) -> Config:
    """Read a configuration. Relative paths in it start at its folder."""
    return validated(Config, read_toml(path), path, context=path.absolute().parent)


def overridden(config: Config | None, options: Mapping[str, Any]) -> SearchConfig:
    """Return a configuration's search, with the options that are not None laid over it."""
    settings = config.search.model_dump(exclude_none=True) if config else {}
    given = {key: value for key, value in options.items() if value is not None}
    if "template" in given or "bank" in given:
        settings |= {"template": None, "bank": None}
    return validated(SearchConfig, settings | given, "the search options")


def overridden_network(config: Config | None, options: Mapping[str, Any]) -> NetworkConfig:
    """Likewise for the network. Only a daemon uses a configuration's background."""
    settings = config.network.model_dump(exclude={"background"}) if config else {}
    given = {key: value for key, value in options.items() if value is not None}
    return validated(NetworkConfig, settings | given, "the network options")
