"""A daemon that cannot join its cluster must tell systemd whether to try again."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from dask import config as dask_config
from distributed import LocalCluster, Security

from chirpsieve.support.cluster import dask_client
from tests.helpers.processes import PATIENCE_S

TLS = "distributed.comm.tls"
NO_FILES = {f"{TLS}.ca-file": "absent.pem", f"{TLS}.client.cert": "absent.pem"}


@pytest.mark.parametrize(
    ("address", "settings", "cause"),
    [
        ("nowhere://", {}, "unknown address scheme"),
        ("tcp://127.0.0.1:87860", {}, "Port out of range"),
        ("tls://127.0.0.1:1", {}, "TLS configuration"),
        ("tls://127.0.0.1:1", NO_FILES, "TLS files"),
        ("tcp://127.0.0.1:1", {"distributed.comm.require-encryption": True}, "encryption"),
    ],
)
def test_settings_that_cannot_work_are_refused(rig, cli, address, settings, cause):
    rig.configure(search={"scheduler": address})
    with dask_config.set(settings):
        cli("run", rig.config).assert_refused("cannot reach the Dask scheduler", cause)


def settings_of(security):
    return {
        f"{TLS}.ca-file": security.tls_ca_file,
        f"{TLS}.client.cert": security.tls_client_cert,
        f"{TLS}.client.key": security.tls_client_key,
    }


def test_a_scheduler_is_joined_only_with_its_own_certificate(rig, cli):
    own, other = Security.temporary(), Security.temporary()
    with LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        security=own,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        with dask_config.set(settings_of(own)), dask_client(None, address) as client:
            assert client.scheduler_info()["id"] == cluster.scheduler.id
        rig.configure(search={"scheduler": address})
        with dask_config.set(settings_of(other)):
            cli("run", rig.config).assert_refused("certificate does not match")


def test_a_scheduler_that_hangs_up_in_the_handshake_is_worth_a_restart(rig, cli):
    def hang_up():
        with dying.accept()[0] as connection:
            connection.recv(2**16)

    with socket.create_server(("127.0.0.1", 0)) as dying, ThreadPoolExecutor(1) as thread:
        dying.settimeout(PATIENCE_S)
        thread.submit(hang_up)
        rig.configure(search={"scheduler": f"tls://127.0.0.1:{dying.getsockname()[1]}"})
        with dask_config.set(settings_of(Security.temporary())):
            outcome = cli("run", rig.config)
    assert outcome.status == 75
    assert "EOF" in outcome.err


@pytest.mark.long
@pytest.mark.parametrize(("stopped", "status"), [(False, 75), (True, 0)])
def test_a_frozen_scheduler_is_given_up(rig, stopped, status):
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        frozen.settimeout(PATIENCE_S)
        rig.configure(search={"scheduler": f"tcp://127.0.0.1:{frozen.getsockname()[1]}"})
        daemon = rig.spawn("run", rig.config)
        with frozen.accept()[0]:
            if stopped:
                daemon.terminate()
            assert daemon.wait(PATIENCE_S) == status
    assert ("cannot reach the Dask scheduler" in rig.log.read_text()) is not stopped
    assert "Traceback" not in rig.log.read_text()
