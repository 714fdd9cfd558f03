import os
import signal
import subprocess
import sys

import distributed  # noqa: F401 (if first imported under `dask_config.set`, it loses its defaults)
import psutil
import pytest
from dask import config as dask_config

from chirpsieve import read_bank
from chirpsieve.support.cluster import dask_client
from chirpsieve.templates.bankwriter import write_bank
from tests.helpers.network import PAIR, SKY, in_order
from tests.helpers.processes import PATIENCE_S, free_ports, wait_for
from tests.helpers.workers import published

CHUNKS = list(in_order(SKY.detectors))


@pytest.fixture
def search(rig):
    write_bank(rig.folder / "bank.hdf", read_bank("bbh")[-6000::6])
    return {"template": None, "bank": "bank.hdf"}


@pytest.mark.long
def test_workers_that_die_or_freeze_change_nothing_that_is_published(rig, search):
    rig.configure(PAIR, search=search, network={"wait_s": 60}, input={"stall_s": 600})
    alone, _ = published(rig, feeder := rig.feeder(), CHUNKS)
    search |= {"workers": 2}
    rig.configure(PAIR, search=search, network={"wait_s": 60}, input={"stall_s": 600})
    harms = {56: psutil.Process.kill, 100: psutil.Process.suspend}
    shared, status = published(rig, feeder, CHUNKS, harms)
    assert shared == alone
    assert sum("network_snr" in each for each in alone) >= 3
    assert status["counters"]["workers_replaced"] >= 2
    assert "templates_not_scanned" not in status["counters"]


@pytest.mark.long
def test_strain_waits_under_an_alarm_until_a_cluster_has_a_worker_again(rig, search, cli):
    def dask(*arguments):
        command = sys.executable, "-m", "dask", *arguments, "--no-dashboard", "--host", "127.0.0.1"
        process = rig.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        rig.callback(process.kill)
        return process

    address = f"tcp://127.0.0.1:{(port := free_ports(5)[-1])}"
    scheduler = dask("scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0")
    worker = dask("worker", address, "--no-nanny")
    rig.configure(search=search | {"scheduler": address})
    daemon = rig.start()
    feeder, chunks = rig.feeder(), [each for each in CHUNKS if each.ifo == "H1"]

    def feed(some):
        for chunk in some:
            feeder.send(chunk)

    def alarm():
        return rig.status().get("alarms", {}).get("workers", "")

    feed(chunks[:28])
    rig.wait_for_data(chunks[27].end_ns)
    worker.kill()
    wait_for(lambda: "no worker has 1000 of the 1000" in alarm())
    feed(chunks[28:36])
    worker = dask("worker", address, "--no-nanny")
    rig.wait_for_data(chunks[35].end_ns)
    wait_for(lambda: not alarm())
    assert 31 in [each["gps_ns"] // 10**9 % 100 for each in rig.journalled()]
    assert "templates_not_scanned" not in rig.status()["counters"]

    worker.send_signal(signal.SIGSTOP)  # so the step in hand is lost
    feed(chunks[36:38])
    wait_for(lambda: rig.status().get("counters", {}).get("templates_not_scanned"))
    wait_for(alarm)
    scheduler.kill()
    assert daemon.wait(PATIENCE_S) == 75
    again = cli("run", rig.config)  # with status 2, systemd would give up
    assert again.status == 75
    assert "cannot reach the Dask scheduler" in again.err


@pytest.mark.long
def test_a_local_worker_comes_back_however_long_that_takes():
    impatient = {"distributed.deploy.lost-worker-timeout": "0s"}
    with dask_config.set(impatient), dask_client(1, None) as client:
        [(address, pid)] = client.run(os.getpid).items()
        psutil.Process(pid).kill()
        wait_for(lambda: client.nthreads().keys() - {address})
        assert client.submit(os.getpid).result(PATIENCE_S) != pid


@pytest.mark.long
def test_a_frozen_worker_costs_no_step_though_its_strides_are_long(rig, search):
    """It has as long to answer as the daemon would then wait for another."""
    search |= {"workers": 2, "stride": 4}
    rig.configure(search=search, input={"stall_s": 600})
    chunks = [each for each in CHUNKS if each.ifo == "H1"]
    _, status = published(rig, rig.feeder(), chunks, {40: psutil.Process.suspend})
    assert status["counters"]["workers_replaced"] >= 1
    assert "templates_not_scanned" not in status["counters"]
