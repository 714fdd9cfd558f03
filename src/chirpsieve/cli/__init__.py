"""The `chirpsieve` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import errno
import gc
import os
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from chirpsieve.cli.actions import Once
from chirpsieve.errors import InputError, TransientError
from chirpsieve.support.logs import configure_logging
from chirpsieve.version import __version__

COMMANDS = {
    "demo": "run a simulated detector, the daemon and a subscriber",
    "run": "run the daemon",
    "feed": "send files or a live source to a daemon",
    "subscribe": "print a daemon's events or candidates as they come",
    "status": "show a running daemon's state",
    "replay": "search archived strain for each detector's events",
    "search": "search several detectors' archived strain together, for candidates",
    "vet": "judge another search's triggers by the vetoes",
    "sensitivity": "measure the volume that a search sees, with injections",
    "background": "describe, list, merge or veto stored backgrounds",
    "explain": "show the evidence for one event or candidate",
    "tune": "derive thresholds from playground data",
    "simulate": "write seeded noise, glitches and signals",
    "bank": "describe, convert, check or prepare a template bank",
    "make-bank": "place a template bank over a range of masses and spins",
    "export": "write a journal's events or candidates as a table",
    "alerts": "write the sky maps and alert records of a journal's candidates",
    "keygen": "make a key pair for encrypted connections",
}


_PASSING = {errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM}
_PASSING |= {errno.EAGAIN, errno.ESTALE}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="chirpsieve", description="A streaming search for gravitational waves.")
    parser.add_argument("--version", action="version", version=f"chirpsieve {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if name in argv[:1]:  # importing them all would cost every command seconds
            module = import_module(f"{__name__}.{name.replace('-', '_')}")
            command.register("action", None, Once)
            module.add_arguments(command)
            command.set_defaults(given=frozenset())
            command.set_defaults(run=module.run, command=shlex.join(["chirpsieve", *argv]))
    return parser.parse_args(argv)


def _parse_own_command() -> argparse.Namespace:
    """What it imports lasts as long as the process, so no collection need ever walk that."""
    if not gc.isenabled():
        return _parse(sys.argv[1:])
    gc.disable()
    try:
        return _parse(sys.argv[1:])
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # The products here are small, and idle BLAS threads would spin on the search's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("DUCC0_NUM_THREADS", "1")  # or DUCC keeps an idle thread for each core
    configure_logging()
    try:
        arguments = _parse_own_command() if argv is None else _parse(argv)
        return int(arguments.run(arguments) or 0)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        text = "out of memory" if isinstance(error, MemoryError) else str(error)
        print(f"chirpsieve: {' '.join(text.splitlines())}", file=sys.stderr)
        passing = isinstance(error, TransientError | MemoryError) or (
            getattr(error, "errno", None) in _PASSING
        )
        return os.EX_TEMPFAIL if passing else 2
    except KeyboardInterrupt:
        return 130
