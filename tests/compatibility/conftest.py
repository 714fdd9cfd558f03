import shutil
import subprocess

import pytest

from tests.compatibility import release


@pytest.fixture
def stored(tmp_path):
    """The released files, in the folder where `rig` runs its daemon."""
    return shutil.copytree(release.FILES, tmp_path, dirs_exist_ok=True)


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """An environment in which `chirpsieve` is the released one."""
    try:
        return release.environment(tmp_path_factory.mktemp("released"))
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"this needs git, and {release.COMMIT} in the history")
