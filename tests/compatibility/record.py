"""Have the released commit write the fixtures: `python -m tests.compatibility.record`.

The fixtures of a release never change. This is here to show how they were made, and to make
those of the next release.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import msgpack
import zmq

from chirpsieve.messaging.sockets import SocketContext
from tests.compatibility import release, surface
from tests.compatibility.observe import PATIENT, observe
from tests.compatibility.release import FILES, TABLES
from tests.helpers.processes import Rig, wait_for
from tests.helpers.strain import write

TUNE = "--template 30,30 --also 10,10 --every 1 --passes 2 --bins 8,20 --name released"


def record(rig, env):
    def run(*arguments):
        assert rig.spawn(*arguments, env=env, cwd=rig.folder).wait() == 0, rig.log.read_text()

    daemon = rig.start(env=env)
    messages, web = observe(rig)
    # Only the second event is vetoed, so this cursor stops short of the journal's end.
    cursor = rig.folder / "alerts.cursor"
    program = (
        "from chirpsieve import subscribe\n"
        f"with subscribe({rig.output!r}, 'vetoed', 0, cursor={str(cursor)!r}) as s: next(s)"
    )
    subprocess.run([sys.executable, "-c", program], env=env, check=True)
    wait_for(lambda: len(rig.journalled()) == 3)
    daemon.terminate()
    assert daemon.wait() == 0
    for name in TABLES:
        run("export", rig.journal.name, "--output", name)
    run("simulate", "--output", "playground.hdf5", "--duration", 400, "--glitches", 30)
    exclude = "--exclude", "playground.truth.csv"
    run("tune", "playground.hdf5", *TUNE.split(), *exclude, "--output", "thresholds.toml")

    write(rig.folder / "strain.hdf5", release.STRAIN)
    with SocketContext() as context:
        endpoint = f"ipc://{rig.folder}/strain"
        socket = context.connect(zmq.PULL, endpoint, PATIENT)
        options = "--socket", "push", "--speed", 0, "--chunk", 0.5, "--end", release.STRAIN.gps + 1
        run("feed", "strain.hdf5", "--endpoint", endpoint, *options)
        strain = [socket.recv_multipart() for _ in range(3)]

    configurations = sorted(FILES.glob("*.config.toml"))
    command = [sys.executable, surface.__file__, *configurations]
    described = json.loads(subprocess.check_output(command, env=env))
    for name, content in {**described, "web": web}.items():
        (FILES / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
    (FILES / "daemon.msgpack").write_bytes(msgpack.packb(messages))
    (FILES / "feed.msgpack").write_bytes(msgpack.packb(strain))
    kept = ["alerts.cursor", "thresholds.toml", rig.journal.name, f"{rig.journal.name}.psd.npz"]
    for name in (*kept, *TABLES, "events.csv.meta.json", "events.jsonl.meta.json"):
        shutil.copy(rig.folder / name, FILES)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        record(rig, release.environment(Path(folder)))
