"""Say which kinds of merger a bank has no templates for."""

from collections.abc import Sequence

import numpy as np

from chirpsieve.templates.sketches import as_binaries
from chirpsieve.templates.waveforms import Template

_NEAR = 0.15  # in the logarithm of each mass
_KINDS = {
    "two neutron stars": (1.4, 1.4),
    "a neutron star with a black hole": (6, 1.5),
    "light black holes": (4.5, 4),
    "heavier black holes": (20, 15),
}


def uncovered(templates: Sequence[Template]) -> str | None:
    """Return a sentence, unless there is one template, or some near a usual binary of each kind.

    >>> uncovered([Template(1.5, 1.3), Template(4, 4), Template(21, 14)])
    'The bank does not cover a neutron star with a black hole (6+1.5); the bank "all" does.'
    """
    masses = np.log(np.sort(as_binaries(templates)[:, :2])[:, ::-1])
    missing = [
        f"{kind} ({usual[0]:g}+{usual[1]:g})"
        for kind, usual in _KINDS.items()
        if np.abs(masses - np.log(usual)).max(axis=1).min() > _NEAR
    ]
    if len(templates) == 1 or not missing:
        return None
    return f'The bank does not cover {", nor ".join(missing)}; the bank "all" does.'
