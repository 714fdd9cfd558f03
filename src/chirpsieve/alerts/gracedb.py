"""Upload candidates to a GraceDB server, with what GWCelery looks for beside them."""

import json
from functools import cached_property
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from chirpsieve.alerts.outbox import Entry, Outbox
from chirpsieve.alerts.record import with_raw_map
from chirpsieve.errors import InputError, missing_extra

_TIMEOUT_S = 20


class GraceDb:
    """Each `coinc.xml` is one event there. Warnings and retractions are not uploaded."""

    def __init__(self, url: str, pipeline: str, offline: bool) -> None:
        try:
            parts = urlsplit(url)
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.password:
            raise InputError(f"{url!r} is not of the form https://HOST/api/")
        if not (find_spec("ligo") and find_spec("ligo.gracedb")):
            raise missing_extra("--gracedb", "gracedb")
        self.name = url.removesuffix("/") + "/"
        self._pipeline, self._offline, self._is_plain = pipeline, offline, parts.scheme == "http"

    def send(self, entry: Entry, outbox: Outbox) -> None:
        if not outbox.path(entry.record, "coinc.xml").exists():
            return
        event = with_raw_map(json.loads(outbox.path(entry.name).read_bytes()))["event"]
        graceid, is_first = self._graceid(entry, event, outbox), entry.name == entry.record
        if is_first and event["classification"]:
            name, text = f"{self._pipeline}.p_astro.json", json.dumps(event["classification"])
            self._attach(graceid, name, text.encode(), "p_astro", label="PASTRO_READY")
        if event["skymap"]:
            name = f"{self._pipeline if is_first else 'bayestar'}.multiorder.fits"
            self._attach(graceid, name, event["skymap"], "sky_loc")

    def _graceid(self, entry: Entry, event: dict[str, Any], outbox: Outbox) -> str:
        """Return the server's name for a candidate, which is kept lest a retry make a second."""
        if not (graceid := outbox.receipt(self.name, key := f"event of {entry.record}")):
            created = self._client.create_event(
                "CBC",
                self._pipeline,
                "coinc.xml",
                search="AllSky",
                labels=["INJ"] if event["search"] == "HardwareInjection" else None,
                offline=self._offline,
                filecontents=outbox.path(entry.record, "coinc.xml").read_bytes(),
            )
            outbox.keep_receipt(self.name, key, graceid := str(created.json()["graceid"]))
        return graceid

    def _attach(self, graceid: str, name: str, content: bytes, tag: str, **more: str) -> None:
        self._client.write_log(graceid, name, name, content, tag_name=[tag], **more)

    @cached_property
    def _client(self) -> Any:
        """It sends no credential in the clear, and does not wait for a silent server for ever."""
        from ligo.gracedb.rest import GraceDb

        class Client(GraceDb):  # type: ignore[misc]
            def send(self, request: Any, **options: Any) -> Any:
                return super().send(request, **options | {"timeout": _TIMEOUT_S})

        return Client(
            self.name, force_noauth=self._is_plain, reload_cred=not self._is_plain, retries=0
        )
