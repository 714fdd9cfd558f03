"""`chirpsieve keygen`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.messaging.sockets import create_keys
from chirpsieve.support.atomic import check_writable


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", type=Path, metavar="NAME", help="writes NAME.key and NAME.key_secret"
    )


def run(arguments: Namespace) -> None:
    check_writable(Path(f"{arguments.name}.key"))
    public, secret = create_keys(arguments.name)
    print(f"{public}: the public key, to hand out")
    print(f"{secret}: the secret key, to keep")
