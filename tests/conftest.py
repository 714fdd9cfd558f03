import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CHIRPSIEVE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def data():
    """The real data. A test that asks it for an absent file is skipped."""
    from tests.realdata import DataFolder

    if not (folder := os.environ.get("CHIRPSIEVE_TEST_DATA")):
        pytest.skip("CHIRPSIEVE_TEST_DATA is not set")
    return DataFolder(Path(folder).absolute(), pytest.skip)


@pytest.fixture
def cli(capfd):
    """Run a command in this process."""
    from chirpsieve.cli import main
    from tests.helpers.processes import Outcome

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture
def rig(tmp_path):
    from tests.helpers.processes import Rig

    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """Files of H1 and L1 with three sources on the sky, and a glitch in each."""
    from tests.helpers.network import SKY
    from tests.helpers.strain import write

    folder = tmp_path_factory.mktemp("network")
    return [write(folder / f"{ifo}.hdf5", each) for ifo, each in SKY.detectors.items()]


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """A file with two signals and a blip."""
    from tests.helpers.strain import SCENE, write

    return write(tmp_path_factory.mktemp("strain") / "H-scene.hdf5", SCENE)
