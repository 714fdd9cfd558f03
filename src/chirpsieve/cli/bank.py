"""`chirpsieve bank`"""

import logging
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

import numpy as np

from chirpsieve.cli import options, values
from chirpsieve.errors import InputError, naming
from chirpsieve.placement.fitting import fitting_factors
from chirpsieve.placement.settings import DEFAULT_CURVE, Placement, load_noise
from chirpsieve.plots.style import check_figure_output, save_figure
from chirpsieve.simulation.noise import CURVES
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.progress import showing_progress
from chirpsieve.support.tomlfiles import validated
from chirpsieve.templates.bankfile import BankFile, read_bank_file
from chirpsieve.templates.bankwriter import check_bank_output, write_bank
from chirpsieve.templates.cache import cache_path, load_or_prepare
from chirpsieve.templates.prepared import check_stride, default_stride_s
from chirpsieve.templates.sketches import as_binaries
from chirpsieve.templates.waveforms import Template
from chirpsieve.warmup import compile_kernels

_QUANTITIES = ("mass1", "mass2", "chirp_mass", "spin1z", "spin2z", "f_low", "duration_s")
_CHECK_OPTIONS = ("plot", "seed", "psd", "psd_kind", "ifo")

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "bank",
        metavar="NAME-or-FILE",
        help="bbh, bns, nsbh, all, or PyCBC HDF5, LIGO_LW XML or CSV",
    )
    add("--output", type=Path, metavar="FILE", help="write it as .hdf, .xml, .xml.gz or .csv")
    add("--prepare", action="store_true", help="fill the cache, so that a search starts at once")
    add("--approximant", metavar="NAME", help="as in the search")
    add("--f-low", type=values.number(1), metavar="HZ", help="as in the search")
    add("--stride", type=values.number(0), metavar="SECONDS", help="as in the search")
    add = parser.add_argument_group("how well it covers its range").add_argument
    add("--check", type=values.integer(1, 10**6), metavar="N", help="try N random signals")
    add("--plot", type=Path, metavar="FILE", help="draw where it is weak: a .png, .pdf or .svg")
    add("--seed", type=values.integer(), metavar="N", help="of the signals; default: 0")
    options.add_noise_options(parser, "the bank's own, or design")


def run(arguments: Namespace) -> None:
    for name in _CHECK_OPTIONS:
        if getattr(arguments, name) is not None and not arguments.check:
            raise InputError(f"--{name.replace('_', '-')} goes with --check")
    if arguments.output:
        check_bank_output(arguments.output)
    if arguments.plot:
        check_figure_output(arguments.plot)
    bank = read_bank_file(arguments.bank, arguments.approximant, arguments.f_low)
    stride_s = check_stride(arguments.stride or default_stride_s(bank.templates))
    _describe(bank)
    if arguments.output:
        write_bank(arguments.output, bank.templates, bank.placement)
        print(f"written to {arguments.output}")
    if arguments.check:
        _check(bank, arguments)
    _prepare(bank.templates, stride_s, arguments.prepare)


def _describe(bank: BankFile) -> None:
    templates = bank.templates
    models = Counter(template.approximant for template in templates)
    print(f"{len(templates)} templates: {', '.join(f'{n} {name}' for name, n in models.items())}")
    for part in bank.parts or [bank]:
        if placement := _recorded(part):
            count = f"{len(part.templates)} " * bool(bank.parts)
            print(f"{count}placed by: chirpsieve make-bank {placement.options()}")
    print(f"{'':12}{'least':>10}{'median':>10}{'largest':>10}")
    for name in _QUANTITIES:
        spread = np.percentile([getattr(template, name) for template in templates], [0, 50, 100])
        print(f"{name:12}{''.join(f'{value:10.4g}' for value in spread)}", flush=True)


def _recorded(bank: BankFile) -> Placement | None:
    if bank.placement is None:
        return None
    return validated(Placement, bank.placement, "the bank's record of its placement")


def _check(bank: BankFile, arguments: Namespace) -> None:
    """Each part of a bank gets as many signals, and its own `f_low`."""
    found = [_fitted(part, bank.templates, arguments) for part in bank.parts or [bank]]
    if arguments.plot:
        from chirpsieve.plots.coverage import coverage_figure

        signals, factors, min_matches = zip(*found, strict=True)
        binaries = np.concatenate(signals), as_binaries(bank.templates)
        figure = coverage_figure(*binaries, np.concatenate(factors), min(min_matches))
        save_figure(figure, arguments.plot)
    else:
        log.info("--plot FILE draws where the bank is weak")


def _fitted(
    part: BankFile, templates: list[Template], arguments: Namespace
) -> tuple[FloatArray, FloatArray, float]:
    """Print how well a range is covered. Return the signals, their factors, and what is due."""
    placement = _recorded(part) or Placement.around(part.templates)
    placement = placement.model_copy(update={"f_low": arguments.f_low or placement.f_low})
    curve = arguments.psd or (placement.psd if placement.psd in CURVES else DEFAULT_CURVE)
    if not arguments.psd and curve != placement.psd:
        log.warning("the bank was placed for the noise in %r; give that with --psd", placement.psd)
    noise = load_noise(curve, arguments.psd_kind, arguments.ifo)
    rng = np.random.default_rng(arguments.seed or 0)
    with naming("a signal in the bank's range"):
        signals = placement.templates(placement.region.draw(arguments.check, rng))
    with showing_progress("matching signals") as progress:
        factors = fitting_factors(signals, templates, noise, progress)

    print(
        f"fitting factors of {len(signals)} random signals, from {placement.f_low:g} Hz "
        f"in the noise curve {curve}:"
    )
    for level in sorted({0.99, 0.97, 0.95, 0.9, placement.min_match}, reverse=True):
        print(f"  {level:g} or more: {np.mean(factors >= level):.1%}")
    worst = signals[int(factors.argmin())]
    print(
        f"  median {np.median(factors):.4f}; least {factors.min():.4f}, for masses "
        f"{worst.mass1:.4g}+{worst.mass2:.4g} and spins {worst.spin1z:.2f}, {worst.spin2z:.2f}"
    )
    return as_binaries(signals), factors, placement.min_match


def _prepare(templates: list[Template], stride_s: float, wanted: bool) -> None:
    if wanted:
        with showing_progress("preparing templates") as progress:
            load_or_prepare(templates, stride_s, progress, compile_kernels)
    if (path := cache_path(templates, stride_s)).exists():
        print(
            f"prepared for a stride of {stride_s:g} s in {path} ({path.stat().st_size >> 20} MiB)"
        )
    elif wanted:
        print("every template can be generated; nothing was cached")
