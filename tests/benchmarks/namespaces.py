"""A daemon, a Dask scheduler and two workers, each in its own network namespace.

It needs root and iproute2. Run it under `unshare --net`, so that it touches no real network.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.helpers.network import PAIR, SKY, in_order
from tests.helpers.processes import Rig, wait_for
from tests.helpers.workers import published

SCHEDULER = "tcp://10.77.0.2:8786"


def ip(*commands, pid=None):
    inside = ["nsenter", "--net", "--target", str(pid)] if pid else []
    subprocess.run([*inside, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def host(rig, number, *arguments):
    """Run Dask in a new namespace, which is on the bridge as 10.77.0.`number`."""

    def start(*command):
        process = rig.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        rig.callback(process.kill)
        return process.pid

    pid, address = start("unshare", "--net", "sleep", "inf"), f"10.77.0.{number}"
    wait_for(lambda: Path(f"/proc/{pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink())
    ip(f"link add to{number} up master hub type veth peer name wire netns {pid}")
    ip("link set lo up", f"address add {address}/24 dev wire", "link set wire up", pid=pid)
    dask = sys.executable, "-m", "dask", *arguments, "--host", address, "--no-dashboard"
    start("nsenter", "--net", "--target", str(pid), *dask)


if __name__ == "__main__":
    if subprocess.check_output(["ip", "link", "show", "up"]):
        sys.exit(__doc__)
    ip("link set lo up", "link add hub up type bridge", "address add 10.77.0.1/24 dev hub")
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        host(rig, 2, "scheduler")
        for number in 3, 4:
            host(rig, number, "worker", SCHEDULER, "--no-nanny")
        feeder, results = rig.feeder(), []
        for cluster in {}, {"scheduler": SCHEDULER, "workers": 2}:
            search = {"template": None, "bank": "bbh", **cluster}
            rig.configure(PAIR, search=search, network={"wait_s": 60}, input={"stall_s": 600})
            results.append(published(rig, feeder, list(in_order(SKY.detectors)))[0])
        print(
            *(line for line in rig.log.read_text().splitlines() if "scanned by" in line), sep="\n"
        )
        alone, shared = results
        print(
            f"{sum(each in alone for each in shared)} of {len(shared)} equal the {len(alone)} alone"
        )
