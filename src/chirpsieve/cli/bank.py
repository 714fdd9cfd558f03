"""`chirpsieve bank`"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

import numpy as np

from chirpsieve.cli import values
from chirpsieve.support.progress import showing_progress
from chirpsieve.templates.bankfile import read_bank
from chirpsieve.templates.cache import cache_path, load_or_prepare
from chirpsieve.templates.prepared import check_stride, default_stride_s

_QUANTITIES = ("mass1", "mass2", "chirp_mass", "spin1z", "spin2z", "f_low", "duration_s")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bank", type=Path, metavar="FILE", help="PyCBC HDF5, LIGO_LW XML or CSV")
    add("--prepare", action="store_true", help="fill the cache, so that a search starts at once")
    add("--approximant", metavar="NAME", help="as in the search")
    add("--f-low", type=values.number(1), metavar="HZ", help="as in the search")
    add("--stride", type=values.number(0), metavar="SECONDS", help="as in the search")


def run(arguments: Namespace) -> None:
    templates = read_bank(arguments.bank, arguments.approximant, arguments.f_low)
    stride_s = check_stride(arguments.stride or default_stride_s(templates))
    models = Counter(template.approximant for template in templates)
    print(f"{len(templates)} templates: {', '.join(f'{n} {name}' for name, n in models.items())}")
    print(f"{'':12}{'least':>10}{'median':>10}{'largest':>10}")
    for name in _QUANTITIES:
        spread = np.percentile([getattr(template, name) for template in templates], [0, 50, 100])
        print(f"{name:12}{''.join(f'{value:10.4g}' for value in spread)}", flush=True)
    if arguments.prepare:
        with showing_progress("preparing templates") as progress:
            load_or_prepare(templates, stride_s, progress)
    if (path := cache_path(templates, stride_s)).exists():
        print(
            f"prepared for a stride of {stride_s:g} s in {path} ({path.stat().st_size >> 20} MiB)"
        )
    elif arguments.prepare:
        print("every template can be generated; nothing was cached")
