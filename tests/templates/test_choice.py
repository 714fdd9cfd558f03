"""Which banks a search uses."""

import numpy as np
import pytest

from chirpsieve import InputError, Template, find_events
from chirpsieve.config import PackagedBank, load_config, overridden
from chirpsieve.templates import tiles
from tests.helpers.strain import near


def banks(path, text, **options):
    path.write_text(f'ifo = "H1"\n[search]\n{text}')
    return overridden(load_config(path), options).banks


def test_names_files_and_the_default(tmp_path, monkeypatch):
    config, elsewhere = tmp_path / "c.toml", tmp_path / "elsewhere"
    elsewhere.mkdir()
    (elsewhere / "bbh").touch()
    (tmp_path / "bbh").mkdir()
    monkeypatch.chdir(elsewhere)
    assert banks(config, "") == banks(config, 'bank = "BBH"') == (PackagedBank.BBH,)
    assert banks(config, "template = [3, 3]") == ()
    assert banks(config, 'bank = ["bns", "b.csv"]') == (PackagedBank.BNS, tmp_path / "b.csv")
    assert banks(config, "template = [3, 3]", bank=["bbh"]) == (elsewhere / "bbh",)
    for text, message in (("[]", "give bbh, bns"), ("7", "give bbh"), ('["bns", "bns"]', "twice")):
        with pytest.raises(InputError, match=f"bank.*{message}"):
            banks(config, f"bank = {text}")


def test_one_signal_in_two_banks_gives_one_event(cli, recording, tmp_path):
    paths = tmp_path / "a.csv", tmp_path / "b.csv"
    paths[0].write_text("m1,m2\n5,5\n31,30\n")
    paths[1].write_text("m1,m2,f_low\n30,30,30\n29,29,25\n")
    events = cli("replay", recording, "--json", "--bank", paths[0], "--bank", paths[1]).events
    [event] = near(events, 12.3, 1)
    masses = [5, 31, 30, 29]
    assert (event["verdict"], event["template"]["mass1"]) == (
        "accepted",
        masses[event["template"]["id"]],
    )
    assert [e.to_dict() for e in find_events(recording, bank=list(paths))] == events


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXAS", "TaylorF2"])
def test_a_long_template_is_prepared_in_two_bands_to_the_same_effect(approximant, monkeypatch):
    template = Template(5, 1.4, 0.7, approximant=approximant)
    length_s = tiles.slice_count(template.duration_s, 1)
    split = tiles._reversed_series(template, length_s)
    monkeypatch.setattr(tiles, "SINGLE_CHIRPS", ())
    whole = tiles._reversed_series(template, length_s)
    assert 0 < np.linalg.norm(split - whole) < 0.003 * np.linalg.norm(whole)
