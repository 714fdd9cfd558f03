import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest

from chirpsieve.cli import COMMANDS, main
from chirpsieve.stream.gpstime import format_utc, parse_time
from tests.helpers.strain import SCENE

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: chirpsieve {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("--template 30", "M1,M2"),
        ("--template 30,0", "mass2"),
        ("--template 30,30,2,0", "spin1z"),
        ("--template 30,30 --approximant Nonesuch", "Nonesuch"),
        ("--template 30,30,0.5,0 --approximant TaylorT1", "cannot generate"),
        ("--template 900,900", "f_low"),
        ("--template 30,30 --stride 0.3", "0.125"),
        ("--template 30,30 --snr-threshold 1", "at least 4"),
        ("--template 30,30 --thresholds absent.toml", "absent.toml"),
        ("--template 30,30 --output out.doc", ".csv"),
        ("--template 30,30 --output absent/out.csv", "absent"),
        ("--template 30,30 --ifo L1", "H1"),
        ("--template 30,30 --start yesterday", "yesterday"),
        ("--template 30,30 --end 5", "no data"),
        ("--template 30,30 --end 1400000002", "too short"),
        ("--templte 30,30", "--templte"),
    ],
)
def test_bad_usage_gets_one_message(cli, recording, options, word):
    outcome = cli("replay", recording, *options.split())
    outcome.assert_refused(word)
    assert (outcome.out, outcome.err.count("\n")) == ("", 1)


def test_a_flag_overrides_the_configuration(cli, recording, tmp_path):
    (tmp_path / "c.toml").write_text('ifo = "H1"\n[search]\nbank = "absent"\nf_low = 35\n')
    event = cli(
        "replay", recording, "--config", tmp_path / "c.toml", "--template", "31,29", "--json"
    ).events[0]
    assert (event["template"]["mass1"], event["template"]["f_low"]) == (31, 35)


def test_times_go_both_ways_also_in_a_leap_second():
    assert (
        parse_time("2015-09-14T11:50:45.4+02:00")
        == parse_time("1126259462.4")
        == 1126259462400000000
    )
    assert format_utc(1167264017500000000) == "2016-12-31 23:59:60.500"


def test_simulate_writes_what_replay_finds(cli, tmp_path):
    path = tmp_path / "s.hdf5"
    assert (
        cli("simulate", "--output", path, "--duration", 130, "--glitches", 0, "--seed", 2).status
        == 0
    )
    with (tmp_path / "s.truth.csv").open() as file:
        truth = [float(row["gps"]) for row in csv.DictReader(file)]
    events = cli("replay", path, "--template", "30,30", "--json").events
    assert len(truth) == 2
    assert [event["gps_ns"] / 1e9 for event in events] == pytest.approx(truth, abs=0.005)


def test_explain_draws_a_trigger_or_says_where_the_nearest_is(cli, recording, tmp_path):
    command = "explain", recording, "--template", "30,30", "--output", tmp_path / "e.png", "--gps"
    cli(*command, SCENE.gps + 20).assert_refused("nearest", "1400000025.5")
    assert "vetoed" in cli(*command, SCENE.gps + 25.5).out
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")


def test_bank_describes_a_bank(cli, tmp_path):
    (tmp_path / "b.csv").write_text("m1,m2\n10,8\n30,20\n")
    out = cli("bank", tmp_path / "b.csv", "--prepare").out
    assert "2 templates: 2 IMRPhenomD" in out
    assert re.search(r"mass1 +10 +20 +30", out)


@pytest.mark.long
def test_the_demo_checks_itself():
    result = subprocess.run(
        [sys.executable, "-m", "chirpsieve", "demo"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.splitlines()[-1] in (ROOT / "README.md").read_text()
    assert result.stdout.count("first notice") >= 2


@pytest.mark.long
def test_the_networks_demo_ends_with_an_alert_and_its_map(tmp_path):
    command = [sys.executable, "-m", "chirpsieve", "demo", "--ifos", "H1,L1", "--output", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "PRELIMINARY alert S" in result.stdout
    assert {".json", ".fits", ".png", ".xml"} <= {path.suffix for path in tmp_path.iterdir()}


def test_explain_says_whether_the_template_or_its_rival_fits_better(cli, recording, tmp_path):
    command = "explain", recording, "--template", "30,30", "--output", tmp_path / "e.png", "--gps"
    assert "The template fits better" in cli(*command, SCENE.gps + 12.3).out
    assert "A glitch fits better:" in cli(*command, SCENE.gps + 25.5).out
