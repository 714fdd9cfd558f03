"""What a whole search costs in cuts of real noise. The folder is one of `challenge`'s."""

import argparse
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import psutil
import zmq

from chirpsieve.messaging import wire
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.stream.chunk import NS, Chunk
from tests.benchmarks.release import printed
from tests.compatibility.release import FIRST, LATEST
from tests.helpers.network import PAIR, THREE
from tests.helpers.processes import Rig
from tests.helpers.strain import T0

RATE, WARM_UP_S, VIRGO_S = 2048, 30, 300


def seconds_of(folder, ifo):
    """Virgo is given H1's noise, from five minutes later."""
    with h5py.File(folder / f"noise-{ifo.replace('V', 'H')}.hdf5") as file:
        return file["strain/Strain"][:].reshape(-1, RATE)[VIRGO_S * (ifo == "V1") :]


def fed_flat_out(given, threads):
    """Return the time that a daemon takes for each second, and print what else it uses."""
    ifos = THREE if given.three else PAIR
    strain = {ifo: seconds_of(given.folder, ifo) for ifo in ifos}
    search = {"template": None, "bank": given.bank, "threads": threads, "warnings": given.warnings}
    search["workers"] = given.workers
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.configure(ifos, input={"buffer_s": given.seconds}, search=search)
        started = time.perf_counter()
        feeder, daemon, clocks = rig.feeder(), psutil.Process(rig.start().pid), []
        asker = rig.enter_context(SocketContext()).connect(
            zmq.REQ, rig.history, {zmq.RCVTIMEO: 60_000}
        )
        print(f"The daemon is ready after {time.perf_counter() - started:.0f} s", flush=True)
        for part in range(WARM_UP_S), range(WARM_UP_S, given.seconds):
            for second in part:
                for ifo in ifos:
                    feeder.send(Chunk(ifo, T0 + second * NS, RATE, strain[ifo][second]))
            while not has_searched(asker, T0 + part.stop * NS):
                time.sleep(0.1)
            workers = daemon.children(recursive=True)
            clocks.append((time.perf_counter(), cpu_s([daemon]), cpu_s(workers)))
        wall_s, own_s, others_s = np.diff(clocks, axis=0)[0] / len(part)
        print(f"threads = {threads}: a second takes {wall_s:.4f} s")
        print(f"  the daemon: {own_s:.3f} CPU s, in {peak_gb([daemon]):.1f} GB", flush=True)
        if given.workers:
            print(f"  its workers: {others_s:.3f} CPU s, in {peak_gb(workers):.1f} GB", flush=True)
    return wall_s


def cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def peak_gb(processes):
    texts = (Path(f"/proc/{process.pid}/status").read_text() for process in processes)
    return sum(int(text.partition("VmHWM:")[2].split()[0]) for text in texts) / 1e6


def has_searched(asker, end_ns):
    """A new connection for each question would take a twentieth of a core from the search."""
    asker.send_multipart(wire.encode("status", {}))
    _, status = wire.decode_nested(asker.recv_multipart())
    return all((own["data_end_ns"] or 0) >= end_ns for own in status["detectors"].values())


def in_turns(runs, turns):
    """Return the times by turn and run. The order alternates, so that a drift favours none."""
    times_s = np.zeros((turns, len(runs)))
    for turn, own in enumerate(times_s):
        for place in range(len(own))[:: (-1) ** turn]:
            own[place] = runs[place]()
    return times_s


def daemon(given):
    """A network's daemon, with its journal and background, is fed as fast as it can search."""
    times_s = in_turns([partial(fed_flat_out, given, n) for n in given.threads], given.turns)
    for threads, own in list(zip(given.threads, times_s.T, strict=True))[1:]:
        gains = times_s[:, 0] / own
        print(
            f"threads = {threads} gains {times_s[:, 0].sum() / own.sum():.2f} in all, "
            f"and {gains.min():.2f} to {gains.max():.2f} in single turns"
        )


def timed(env, *arguments):
    started = time.perf_counter()
    printed(env, *map(str, arguments))
    return time.perf_counter() - started


def beside(release, given, command, *options, threads=(1,)):
    """Time a whole command in a release and here, after a run that fills the caches."""
    files = [given.folder / f"noise-{ifo}.hdf5" for ifo in PAIR]
    with tempfile.TemporaryDirectory() as folder:
        then = release.environment(Path(folder))
        for env in then, os.environ:
            timed(env, command, *files, *options)  # the whole: some kernels wait for a glitch
        ways = (then, 1), *((os.environ, count) for count in threads)
        runs = [partial(timed, env, command, *files, *options, "--threads", n) for env, n in ways]
        released_s, *times_s = in_turns(runs, given.turns).T
    print(f"{release.commit}: {released_s.mean():.1f} s")
    for count, own in zip(threads, times_s, strict=True):
        shares = own / released_s
        print(
            f"threads = {count}: {own.mean():.1f} s, which is {own.sum() / released_s.sum():.2f} "
            f"of that in all, and {shares.min():.2f} to {shares.max():.2f} in single turns"
        )


def archive(given):
    beside(LATEST, given, "search", "--bank", given.bank, threads=given.threads)


def single(given):
    beside(FIRST, given, "replay", "--template", "30,30")


if __name__ == "__main__":
    parts = {"daemon": daemon, "archive": archive, "single": single}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--bank", default="bbh")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--turns", type=int, default=2, help="how often each thing is timed")
    parser.add_argument("--seconds", type=int, default=300, help="for a daemon, as are the next")
    parser.add_argument("--three", action="store_true", help="add Virgo")
    parser.add_argument("--warnings", action="store_true")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    parts[options.part](options)
