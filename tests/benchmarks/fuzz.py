"""Fuzz one of the parsers with atheris. Any exception but InputError stops it."""

import argparse
import logging
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["chirpsieve"]):
    from tests.helpers.parsers import PARSERS, parse

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parser", choices=PARSERS)
    parser.add_argument("--seconds", type=int, default=600)
    arguments = parser.parse_args()
    logging.disable()
    folder = Path(tempfile.mkdtemp(prefix="fuzz-"))  # kept, for any input that fails
    (corpus := folder / "corpus").mkdir()
    for number, seed in enumerate(PARSERS[arguments.parser][1]):
        (corpus / str(number)).write_bytes(seed)
    flags = [f"-max_total_time={arguments.seconds}", f"-artifact_prefix={folder}/", "-timeout=20"]
    atheris.Setup(
        ["fuzz", str(corpus), "-seed=1", *flags],
        lambda content: parse(arguments.parser, folder / "input", content),
    )
    atheris.Fuzz()
