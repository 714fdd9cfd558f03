"""Run the examples in the docstrings, in the folder that docs/api.md describes."""

import doctest
import inspect
import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

import chirpsieve

PACKAGE = Path(chirpsieve.__file__).parent
MANUAL = (Path(__file__).parents[1] / "docs/api.md").read_text()
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_print_what_they_show(name, cli, rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(name)
    for simulate in re.findall(r"chirpsieve (simulate .*)", MANUAL):
        assert cli(*shlex.split(simulate)).status == 0
    if rig.config.name in inspect.getsource(module):
        rig.start()
        options = "--endpoint", rig.input, "--socket", "push", "--speed", 0, "--no-end"
        assert cli("feed", "strain.hdf5", *options).status == 0
    result = doctest.testmod(module, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("name", [name for name in chirpsieve.__all__ if name != "__version__"])
def test_each_public_name_is_in_the_reference_and_each_function_has_an_example(name):
    item = getattr(chirpsieve, name)
    assert re.search(rf"`{name}[`(]", MANUAL)
    assert not inspect.isfunction(item) or ">>> " in item.__doc__
