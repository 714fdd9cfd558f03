import json
import logging
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from chirpsieve.config import load_config
from chirpsieve.messaging import wire
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.stream.chunk import rechunk
from chirpsieve.support import logs
from tests.helpers.browser import CHROMIUM, browse
from tests.helpers.processes import Rig, wait_for
from tests.helpers.strain import SCENE

DEPLOY = Path(__file__).parents[2] / "deploy"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def stalled(tmp_path_factory):
    """A daemon that has searched the scene and one malformed message, and now hears nothing."""
    with Rig(tmp_path_factory.mktemp("monitor")) as rig:
        rig.configure(input={"stall_s": 1})
        rig.start()
        feed = rig.enter_context(SocketContext()).bind(zmq.PUSH, rig.input, {})
        feed.send_multipart(wire.encode("strain.H1", {"ifo": MARKUP}))
        for chunk in rechunk(SCENE.chunks(), 1):
            feed.send_multipart(wire.encode_strain(chunk))
        wait_for(lambda: rig.status().get("state") == "stalled")
        yield rig


def test_metrics_health_and_status(stalled, cli):
    text = stalled.get("/metrics")[1]
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert samples["chirpsieve_events_total", "accepted"] == 2
    assert samples["chirpsieve_drops_total", "messages_malformed"] == 1
    assert samples["chirpsieve_event_latency_seconds_count",] == 3
    assert samples["chirpsieve_range_mpc",] == pytest.approx(140, rel=0.07)
    assert 0.85 < samples["chirpsieve_duty_cycle",] < 0.95

    code, body = stalled.get("/healthz")
    assert (code, list(json.loads(body)["alarms"])) == (503, ["no_data"])
    assert stalled.get("/../daemon.toml")[0] == 404
    assert json.loads(cli("status", stalled.output, "--json").out)["last_seq"] == 3


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_status_page_in_a_browser(stalled, tmp_path):
    page = browse(f"http://127.0.0.1:{stalled.http_port}/", tmp_path, "--dump-dom")
    assert 'class="bad">stalled<' in page
    assert page.count('class="accepted"') == 2
    assert "by d_hat_r2_hat" in page
    assert re.search(r'id="asd".*<path d="M[\d.,L]{1000}', page)
    assert "&lt;img src=x" in page
    assert "<img" not in page


def test_repeated_warnings_are_held_back_and_counted():
    limit, records = logs.RateLimit(), []
    for created in [*range(50), 61]:
        record = logging.makeLogRecord({"levelno": logging.WARNING, "created": created})
        records += [record] if limit.filter(record) else []
    assert (len(records), records[-1].suppressed) == (logs.BURST + 1, 50 - logs.BURST)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("name", ["chirpsieve@", "chirpsieve-alerts@", "chirpsieve-worker@"])
def test_the_systemd_units(tmp_path, name):
    unit = (DEPLOY / f"{name}.service").read_text()
    path = tmp_path / f"{name}H1.service"
    path.write_text(unit.replace("/opt/chirpsieve/bin", str(Path(sys.executable).parent)))
    result = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert result.returncode == 0
    assert name not in result.stderr


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_the_alert_rules():
    subprocess.run(
        ["promtool", "check", "rules", "--lint-fatal", DEPLOY / "alerts.yml"], check=True
    )


def test_the_example_configuration_is_valid_also_with_every_default_spelled_out(tmp_path):
    text = (DEPLOY / "H1.toml").read_text()
    assert load_config(DEPLOY / "H1.toml").ifo == "H1"
    (tmp_path / "all.toml").write_text(
        re.sub(r"^# (?!bank)(\w+ = )", r"\1", text, flags=re.MULTILINE)
    )
    assert load_config(tmp_path / "all.toml").security.key is not None
