"""What runs on a Dask worker: the scans of one share of the bank, on copies of the data."""

import pickle
from typing import Any, NamedTuple

from chirpsieve.errors import InputError
from chirpsieve.scan.data import Changes, Layout, ScanData
from chirpsieve.scan.inputs import ScanInputs, ScanName
from chirpsieve.scan.shares import Share
from chirpsieve.support.threads import ThreadPool
from chirpsieve.version import __version__
from chirpsieve.warmup import compile_kernels


class Call(NamedTuple):
    scan: ScanName
    method: str
    arguments: tuple[Any, ...]


class Request(NamedTuple):
    stream: int
    streams: list[int]  # all that are still searched
    layout: Layout
    changes: Changes
    calls: list[Call]  # only the last is answered


class ShareWorker:
    """An actor. It is sent bytes, since Dask would take a request apart."""

    def __init__(self, share: Share, version: str) -> None:
        if version != __version__:
            raise InputError(f"the worker has chirpsieve {__version__}, and the daemon {version}")
        self._share = share
        self._streams: dict[int, ScanInputs] = {}
        compile_kernels()

    def answer(self, content: bytes) -> bytes:
        request: Request = pickle.loads(content)
        self._streams = {key: own for key, own in self._streams.items() if key in request.streams}
        if not (inputs := self._streams.get(request.stream)):
            inputs = ScanInputs(self._share, ThreadPool(), ScanData(request.layout))
            self._streams[request.stream] = inputs
        inputs.data.take(request.changes)
        answers = [inputs.call(scan, method, *rest) for scan, method, rest in request.calls]
        return pickle.dumps(answers[-1])
