"""The delay from a 16 kHz frame's appearance in a directory to its strain on the socket."""

import tempfile
import time
from pathlib import Path

import numpy as np
import zmq

from chirpsieve.messaging.feeder import paced
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.stream.chunk import rechunk
from tests.helpers.frames import stage_frame
from tests.helpers.processes import Rig, wait_for


def main():
    chunks = list(rechunk(Simulation(30, noise=Noise(rate=16384)).chunks(), 1))
    with tempfile.TemporaryDirectory() as name, Rig(Path(name)) as rig, SocketContext() as context:
        socket, delays = context.connect(zmq.SUB, rig.input, {}), []
        socket.subscribe("")
        rig.spawn("feed", name, "--watch", "--endpoint", rig.input)
        wait_for(lambda: "feeding" in rig.log.read_text())
        for chunk in paced(chunks, 1):
            hidden, path = stage_frame(Path(name), chunk)
            started = time.perf_counter()
            hidden.rename(path)
            socket.recv_multipart()
            delays.append(1e3 * (time.perf_counter() - started))
    print(
        f"first frame {delays[0]:.0f} ms; then median {np.median(delays[1:]):.1f} ms, "
        f"worst {max(delays[1:]):.1f} ms"
    )


if __name__ == "__main__":
    main()
