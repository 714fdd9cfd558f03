"""Real daemons, feeds and subscribers, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, closing
from dataclasses import dataclass

import tomli_w

from chirpsieve.messaging.address import Address, fetch_status
from chirpsieve.messaging.client import subscribe
from chirpsieve.messaging.feeder import Feeder
from chirpsieve.messaging.kinds import KINDS
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.storage.journal import JournalReader

PATIENCE_S = 120


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def events(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    def assert_refused(self, *words):
        assert self.status == 2
        assert self.err.count("chirpsieve: ") == 1
        assert "Traceback" not in self.err
        for word in words:
            assert str(word) in self.err


def wait_for(condition, timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def take(subscription, count):
    events = [subscription.poll(PATIENCE_S) for _ in range(count)]
    assert None not in events
    return events


def free_ports(count):
    """Return ports below the ephemeral range, which no outgoing connection can take meanwhile."""
    ports = []
    for port in range(10_000 + os.getpid() % 1000 * 20, 32_000):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        ports.append(port)
        if len(ports) == count:
            break
    return ports


class Rig(ExitStack):
    """A daemon's folder, configuration and ports. It ends every process that it started."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        *ports, self.http_port = free_ports(4)
        self.input, self.output, self.history = (f"tcp://127.0.0.1:{port}" for port in ports)
        self.config = folder / "daemon.toml"
        self.journal = folder / "events.sqlite"
        self.log = folder / "log.txt"
        self.configure()

    def configure(self, ifo="H1", **tables):
        """Write the configuration. None removes a key, and several `ifo` are a network."""
        document = {
            "input": {"endpoint": self.input, "socket": "pull"},
            "output": {
                "endpoint": self.output,
                "history": self.history,
                "journal": "events.sqlite",
            },
            "search": {"template": [30, 30]},
            "monitor": {"http": f"127.0.0.1:{self.http_port}"},
        }
        for name, changes in tables.items():
            merged = document.get(name, {}) | changes
            document[name] = {key: value for key, value in merged.items() if value is not None}
        detectors = {"ifo" if isinstance(ifo, str) else "ifos": ifo}
        self.config.write_text(tomli_w.dumps(detectors | document))

    def spawn(self, *arguments, **options):
        with self.log.open("a") as log:
            command = [sys.executable, "-m", "chirpsieve", *map(str, arguments)]
            process = self.enter_context(subprocess.Popen(command, stderr=log, **options))
        self.callback(process.kill)
        return process

    def start(self, **options):
        daemon = self.spawn("run", self.config, **options)
        wait_for(lambda: daemon.poll() is not None or self.status(0.3).get("ready"), 900)
        assert daemon.poll() is None, self.log.read_text()
        return daemon

    def status(self, timeout_s=10):
        return fetch_status(Address.of(self.config), timeout_s) or {}

    def wait_for_data(self, end_ns):
        wait_for(lambda: (self.status().get("data_end_ns") or 0) >= end_ns)

    def feeder(self, kind="push", live=False):
        # Kept, because a collected socket would drop the messages that it still has queued.
        self._feeder = Feeder(self.enter_context(SocketContext()), self.input, kind, live)
        return self._feeder

    def subscribe(self, *arguments, **options):
        return self.enter_context(subscribe(self.output, *arguments, **options))

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"http://127.0.0.1:{self.http_port}{path}"
        try:
            with opener.open(url, timeout=PATIENCE_S) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def journalled(self, series="events"):
        with closing(JournalReader(self.journal)) as journal:
            return journal.messages(next(kind for kind in KINDS if kind.name == series))
