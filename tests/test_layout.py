"""The package's shape: what it exports, and which way its imports point."""

import ast
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import chirpsieve
from tests.compatibility.surface import public_objects

ROOT = Path(__file__).parents[1]
LINT_IMPORTS = shutil.which("lint-imports", path=Path(sys.executable).parent)
# Other libraries' objects, whose interface is to be assigned to, by the module that does so.
LIBRARY_OBJECTS = {
    ("xmlfiles", "table"),
    ("coinc", "result.data"),
    ("inputs", "self._threads"),
    ("jit", "compiled"),
    ("jit", "function"),
    ("logs", "logger"),
    ("logs", "record"),
    ("records", "table['gps']"),
    ("records", "table[name]"),
    ("bayestar", "data.conf"),
    ("bayestar", "iers.conf"),
    ("bayestar", "table"),
    ("sockets", "socket"),
    ("waveforms", "sequence"),
}


def test_every_type_in_a_public_signature_is_exported():
    assert [item for item in public_objects() if item.__name__ not in chirpsieve.__all__] == []


def test_no_object_sets_anothers_attributes():
    def set_elsewhere(tree):
        stored = (n for n in ast.walk(tree) if isinstance(n, ast.Attribute))
        stored = (n for n in stored if not isinstance(n.ctx, ast.Load))
        return {ast.unparse(node.value) for node in stored} - {"self"}

    assert set_elsewhere(ast.parse("self.a = pipeline.hints = 1; self.b.c += 1")) == {
        "pipeline",
        "self.b",
    }
    found = {
        (path.stem, owner)
        for path in Path(chirpsieve.__file__).parent.rglob("*.py")
        for owner in set_elsewhere(ast.parse(path.read_text()))
        if owner != "parser"
    }
    assert found == LIBRARY_OBJECTS


def test_an_alias_is_the_module_itself():
    code = "import chirpsieve.client as a, chirpsieve.messaging.client as b; print(a is b)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"
    assert chirpsieve.sockets.Keys is chirpsieve.Keys
    assert pickle.loads(b"cchirpsieve.sequencer\nNotice\n.") is chirpsieve.Notice
    assert pickle.loads(b"cchirpsieve.provisional\nRetraction\n.") is chirpsieve.Retraction


def test_few_modules_lie_at_the_root():
    assert len(list(Path(chirpsieve.__file__).parent.glob("*.py"))) <= 10


@pytest.mark.skipif(not LINT_IMPORTS, reason="the lint extra is not installed")
@pytest.mark.parametrize(
    ("module", "line", "complaint"),
    [
        ("scan/scanner", "import chirpsieve.search.trigger", "scan is not allowed to import"),
        (
            "support/arrays",
            "def f(): import chirpsieve.stream",
            "support is not allowed to import",
        ),
        ("search/gating", "import time", "pipeline is not allowed to import time"),
        ("loose", "", "chirpsieve.loose"),
    ],
)
def test_the_import_check_catches_a_planted_fault(tmp_path, module, line, complaint):
    shutil.copytree(
        ROOT / "src/chirpsieve", tmp_path / "chirpsieve", ignore=shutil.ignore_patterns("*cache*_")
    )
    with (tmp_path / f"chirpsieve/{module}.py").open("a") as file:
        file.write(f"{line}\n")
    result = subprocess.run(
        [LINT_IMPORTS, "--no-cache", "--config", ROOT / "pyproject.toml"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path), "COLUMNS": "200"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert complaint in result.stdout
