"""Low-latency frames, written as an observatory writes them."""

import gwframe
import numpy as np

from chirpsieve.stream.chunk import NS

STRAIN = "H1:GDS-CALIB_STRAIN"
STATE = "H1:GDS-CALIB_STATE_VECTOR"


def stage_frame(folder, chunk, state=3):
    """Write one second under a hidden name, and return that name and the final one."""
    gps = chunk.gps_ns // NS
    channels, rates = {STRAIN: chunk.data}, {STRAIN: chunk.sample_rate}
    if state is not None:
        channels[STATE], rates[STATE] = np.broadcast_to(state, 16).astype(np.uint32), 16
    path = folder / f"H-H1_llhoft-{gps}-1.gwf"
    hidden = folder / f".{path.name}.tmp"
    gwframe.write(hidden, channels, gps, rates, name="H1")
    return hidden, path


def drop_frame(folder, chunk, state=3):
    hidden, path = stage_frame(folder, chunk, state)
    return hidden.rename(path)
