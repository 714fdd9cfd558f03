"""The README and the manual do what they say."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from chirpsieve.service.metrics import ALARMS
from tests.helpers.processes import PATIENCE_S, wait_for

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ((ROOT / name).read_text() for name in ("README.md", "docs/tutorial.md"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def without_progress(text):
    """A slow run, such as the one that compiles the search, also says how far it has come."""
    return [line for line in text.splitlines() if not re.fullmatch(r"searching: \d+%", line)]


def assert_examples_hold(page):
    examples = doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), {}, "", "", 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.name in README or page.name == "README.md"
    for name, anchor in re.findall(r"]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readmes_replay_prints_what_it_shows(cli, data, monkeypatch):
    monkeypatch.chdir(data / "events")
    [block] = [block for block in blocks(README, "console") if "replay" in block]
    command, *shown = block.splitlines()
    outcome = cli(*shlex.split(command)[2:])
    assert without_progress(outcome.out + outcome.err) == shown
    assert_examples_hold(README)


def test_the_readmes_python_runs(rig, recording):
    [code] = blocks(README, "python")
    rig.start()
    command = [sys.executable, "-u", "-c", code.replace("tcp://127.0.0.1:5556", rig.output)]
    reader = rig.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    rig.callback(reader.kill)
    rig.spawn(
        "feed", recording, "--endpoint", rig.input, "--socket", "push", "--speed", 0, "--no-end"
    )
    assert reader.stdout.readline().startswith("H1 1400000012")


def test_the_api_pages_example(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/api.md").read_text()
    for command in blocks(page, "sh")[0].splitlines():
        assert cli(*shlex.split(command)[1:]).status == 0
    assert_examples_hold(page)


@pytest.fixture
def archive_server(data):
    """Serves the real files by their names, in place of GWOSC."""
    events = data / "events"

    class Handler(SimpleHTTPRequestHandler):
        def translate_path(self, path):
            return str(events / Path(path).name)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.long
def test_the_tutorial_from_its_downloads_on(archive_server, rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    page = TUTORIAL.replace("https://gwosc.org", archive_server)
    for port, endpoint in enumerate((rig.input, rig.output, rig.history), 5555):
        page = page.replace(f"tcp://127.0.0.1:{port}", endpoint)
    page = page.replace("127.0.0.1:8080", f"127.0.0.1:{rig.http_port}")
    subprocess.run(["sh", "-ec", blocks(page, "sh")[1]], check=True)
    (tmp_path / "L1.toml").write_text(*blocks(page, "toml"))
    shutil.copy(tmp_path / "L1.toml", rig.config)

    shell = partial(subprocess.Popen, shell=True, text=True, stderr=subprocess.STDOUT)
    running = []
    for command, *shown in map(str.splitlines, blocks(page, "console")):
        process = rig.enter_context(shell(f"exec {command[2:]}", stdout=subprocess.PIPE))
        rig.callback(process.kill)
        running.append((process, shown))
        if " run " in command:
            wait_for(lambda: rig.status().get("ready"))
            assert rig.get("/")[0] == 200
        elif " subscribe " not in command:  # these two have terminals of their own
            for each, expected in running:
                printed = each.communicate(timeout=4 * PATIENCE_S)[0]
                assert each.returncode == 0, printed
                assert not expected or without_progress(printed) == expected
            running = []
    assert_examples_hold(page)
    assert {"blip.png", "gw170814.png", "events.csv", "sensitivity.html"} <= {
        p.name for p in tmp_path.iterdir()
    }


def test_each_alarm_is_a_metric_and_has_a_cure():
    table = (ROOT / "docs/running.md").read_text().partition("## Alarms")[2].partition("Prom")[0]
    assert set(re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE)) == set(ALARMS)
