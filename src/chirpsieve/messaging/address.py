"""Find a daemon, and put single questions to it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import zmq

from chirpsieve.config import load_config
from chirpsieve.errors import InputError
from chirpsieve.messaging import wire
from chirpsieve.messaging.sockets import Keys, SocketContext

REPLY_LIMITS = {zmq.MAXMSGSIZE: wire.MAX_REPLY_BYTES}


@dataclass(frozen=True)
class Address:
    """Where a daemon is, and the keys to reach it with."""

    events: str
    history: str | None = None
    keys: Keys | None = None

    @classmethod
    def of(
        cls, source: str | Path, key: str | Path | None = None, server_key: str | Path | None = None
    ) -> Self:
        """Return the address in an endpoint or in the daemon's configuration file."""
        history = None
        if "://" not in (events := str(source)):
            config = load_config(Path(source))
            events, history = _reachable(config.output.endpoint), config.output.history
            if config.security.allowed_clients:
                key, server_key = key or config.security.key, server_key or config.security.key
        if (key is None) != (server_key is None):
            raise InputError("an encrypted connection needs both your key and the server's")
        keys = Keys.load(Path(key), server=Path(server_key)) if key and server_key else None
        return cls(events, history and _reachable(history), keys)


def fetch_status(address: Address, timeout_s: float) -> dict[str, Any] | None:
    """Return a daemon's status, given its output or its history endpoint."""
    with SocketContext(address.keys) as context:
        listener = context.connect(zmq.SUB, address.events, REPLY_LIMITS)
        listener.subscribe("status.")
        asker = context.connect(zmq.REQ, address.history or address.events, REPLY_LIMITS)
        asker.send_multipart(wire.encode("status", {}))
        ready, _, _ = zmq.select([listener, asker], [], [], timeout_s)
        return wire.decode_nested(ready[0].recv_multipart())[1] if ready else None


def _reachable(endpoint: str) -> str:
    """Return where to connect, on this machine, to a socket that is bound to `endpoint`."""
    for wildcard, loopback in (("*", "127.0.0.1"), ("0.0.0.0", "127.0.0.1"), ("[::]", "[::1]")):
        endpoint = endpoint.replace(f"://{wildcard}:", f"://{loopback}:")
    return endpoint


def on_host(advertised: object, known: str) -> str | None:
    """Return an advertised endpoint, but never on another host than the one we chose."""
    if not isinstance(advertised, str):
        return None
    if not advertised.startswith("tcp://"):
        return advertised if advertised.startswith("ipc://") else None
    host = known.rpartition(":")[0] if known.startswith("tcp://") else "tcp://127.0.0.1"
    return f"{host}:{advertised.rpartition(':')[2]}"
