"""`chirpsieve make-bank`"""

import logging
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from chirpsieve.cli import options, values
from chirpsieve.errors import InputError
from chirpsieve.placement.settings import DEFAULT_CURVE, DEFAULT_MIN_MATCH, Placement, load_noise
from chirpsieve.placement.size import BankSize
from chirpsieve.placement.stochastic import place
from chirpsieve.support.progress import showing_progress
from chirpsieve.templates.bankfile import MAX_TEMPLATES
from chirpsieve.templates.bankwriter import check_bank_output, write_bank
from chirpsieve.templates.region import Region
from chirpsieve.templates.sketches import Grid
from chirpsieve.templates.waveforms import DEFAULT_F_LOW, MAX_F_LOW, MIN_F_LOW

_HUGE = 200_000  # templates; about what one core can search in real time
_TEMPLATES_A_MINUTE = 30_000
_SMALLER = "narrow the masses or spins, raise --f-low, or lower --min-match"

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add, span, number = parser.add_argument, values.mass_range, values.number
    add("--output", type=Path, required=True, metavar="FILE", help="a .hdf, .xml, .xml.gz or .csv")
    add("--min-match", type=number(0.5, 0.999), default=DEFAULT_MIN_MATCH, help="default: 0.97")
    add(
        "--f-low",
        type=number(MIN_F_LOW, MAX_F_LOW),
        default=DEFAULT_F_LOW,
        metavar="HZ",
        help="default: 30",
    )
    add("--seed", type=values.integer(0, 2**63), default=0, metavar="N", help="default: 0")
    add = parser.add_argument_group("the range, in detector-frame solar masses").add_argument
    add("--mass", type=span, required=True, metavar="MIN,MAX", help="of each body")
    add("--lighter-mass", type=span, metavar="MIN,MAX", help="then --mass is the heavier body's")
    add("--chirp-mass", type=span, metavar="MIN,MAX")
    add("--max-total", type=number(0.1), metavar="M")
    add("--max-ratio", type=number(1), metavar="Q", help="of the heavier mass to the lighter")
    add("--max-spin", type=number(0, 1), default=0.0, metavar="S", help="aligned; default: 0")
    text = "the largest spin of bodies under 3 solar masses"
    add("--max-neutron-star-spin", type=number(0, 1), metavar="S", help=text)
    options.add_noise_options(parser, DEFAULT_CURVE)


def run(arguments: Namespace) -> None:
    check_bank_output(arguments.output)
    region = Region(**{each.name: getattr(arguments, each.name) for each in fields(Region)})
    curve = arguments.psd or DEFAULT_CURVE
    placement = Placement(
        region=region,
        f_low=arguments.f_low,
        psd=Path(curve).name.encode(errors="replace").decode(),
        min_match=arguments.min_match,
        seed=arguments.seed,
    )
    placement.check_extremes()
    grid = Grid.covering(load_noise(curve, arguments.psd_kind, arguments.ifo), placement.f_low)
    size = BankSize.estimate(region, grid, placement.min_match)
    _announce(size.total)
    with showing_progress("placing templates") as progress:
        binaries = place(region, grid, placement.min_match, size, placement.seed, progress)
    write_bank(arguments.output, placement.templates(binaries), placement.record())
    print(f"{len(binaries)} templates in {arguments.output}")


def _announce(expected: float) -> None:
    count = f"roughly {float(f'{expected:.2g}'):,.0f} templates"
    if expected > MAX_TEMPLATES:
        raise InputError(
            f"this range needs {count}, and a bank holds at most {MAX_TEMPLATES:,}; {_SMALLER}"
        )
    if expected > _HUGE:
        minutes = float(f"{expected / _TEMPLATES_A_MINUTE:.1g}")
        log.warning(
            "this is a huge bank: %s, which take some %.0f minutes to place; for fewer, %s",
            *(count, minutes, _SMALLER),
        )
    else:
        log.info("this range needs %s", count)
