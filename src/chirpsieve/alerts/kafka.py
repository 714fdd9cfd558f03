"""Publish alerts on Kafka, through hop-client: as JSON, like GCN, or as Avro, like SCiMMA."""

import json
import logging
from datetime import timedelta
from importlib import resources
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from chirpsieve.alerts.outbox import Entry, Outbox
from chirpsieve.alerts.record import with_raw_map
from chirpsieve.errors import InputError, TransientError, missing_extra

_TIMEOUT = timedelta(seconds=5)


class Kafka:
    """All of a source's alerts have one key, so they share a partition and keep their order."""

    def __init__(self, url: str, as_avro: bool = False) -> None:
        self._broker = _broker_of(url)
        if not (find_spec("hop") and find_spec("igwn_gwalert_schema")):
            raise missing_extra("Kafka", "kafka")
        self.name = f"{url} (Avro)" if as_avro else url
        self._url, self._as_avro = url, as_avro
        self._producer = self._connect()

    def send(self, entry: Entry, outbox: Outbox) -> None:
        from hop.models import AvroBlob, JSONBlob

        record, reports = json.loads(outbox.path(entry.name).read_bytes()), []
        message = AvroBlob(with_raw_map(record), _schema()) if self._as_avro else JSONBlob(record)
        self._producer.write(
            message,
            key=entry.superevent_id,
            delivery_callback=lambda error, _: reports.append(error),
        )
        # Nothing may be left in the client, or it could arrive after a later alert.
        while self._producer.flush():
            pass
        if reports != [None]:
            raise TransientError(", ".join(error.str() for error in reports))

    def _connect(self) -> Any:
        """Use the credential that `hop auth` has for the broker, if any."""
        from hop import Stream, auth

        logging.getLogger("adc-streaming").setLevel(logging.CRITICAL)  # `send` tells the cause
        user, credentials = urlsplit(self._url).username, None
        try:
            known = auth.load_auth()
        except FileNotFoundError:
            known = []
        except (OSError, RuntimeError) as error:
            raise InputError(f"hop's credentials cannot be read: {error}") from None
        try:
            credentials = [auth.select_matching_auth(known, self._broker, user)]
        except RuntimeError as error:
            if user or isinstance(error, auth.AmbiguousCredentialError):
                raise InputError(f"{self._url}: hop has no credential to use: {error}") from None
        # Offloading would send a large alert to another host than the one that was asked for.
        options = {"automatic_offload": False, "compression_type": "gzip", "error_callback": None}
        stream = Stream(auth=credentials or False)
        return stream.open(
            self._url, "w", produce_timeout=_TIMEOUT, reconnect_max_time=_TIMEOUT / 5, **options
        )


def _broker_of(url: str) -> str:
    try:
        parts = urlsplit(url)
        topic, has_port = parts.path[1:], parts.port is not None
    except ValueError:
        raise InputError(f"{url!r} is not of the form kafka://HOST:PORT/TOPIC") from None
    is_topic = topic and all(c.isascii() and (c.isalnum() or c in "._-") for c in topic)
    if (
        parts.scheme != "kafka"
        or not (parts.hostname and is_topic)
        or parts.query
        or parts.password
    ):
        raise InputError(f"{url!r} is not of the form kafka://HOST:PORT/TOPIC")
    return f"{parts.hostname}:{parts.port}" if has_port else parts.hostname


def _schema() -> Any:
    return json.loads(
        (resources.files("igwn_gwalert_schema") / "igwn.alerts.Alert.avsc").read_text()
    )
