"""Jobs side by side, and the cache that they share."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from chirpsieve import InputError, Template
from chirpsieve.archive.resume import resumable
from chirpsieve.support.cache import making, trim
from chirpsieve.support.cluster import dask_mapper
from chirpsieve.support.locks import locked
from chirpsieve.support.parallel import local_mapper, no_progress
from chirpsieve.templates import cache as banks
from chirpsieve.templates.prepared import cut_bank


def test_a_second_job_waits_for_the_bank_that_the_first_prepares(monkeypatch):
    templates, calls = [Template(30 + k, 30) for k in range(3)], []
    has_begun, is_awaited = threading.Event(), threading.Event()

    def cut_batches(templates, stride_s, progress):
        calls.append(has_begun.set())
        assert is_awaited.wait(60)
        yield cut_bank(templates, stride_s)

    monkeypatch.setattr(banks, "_BATCH", 1)
    monkeypatch.setattr(banks, "_cut_batches", cut_batches)
    with ThreadPoolExecutor() as jobs:
        first = jobs.submit(banks.load_or_prepare, templates)
        assert has_begun.wait(60)
        second = banks.load_or_prepare(templates, progress=lambda *_: is_awaited.set())
    assert (len(calls), second.offsets.tolist()) == (1, first.result().offsets.tolist())


def test_what_was_used_longest_ago_goes_first_unless_it_is_in_use(cache, monkeypatch):
    running, stopped, recent, new = (digit * 32 for digit in "0123")
    names = [f"replays/{running}/0", "gwosc/H1-GW1.hdf5", f"replays/{stopped}/0"]
    names += [f"banks/{recent}.npz", "banks/mine.xml"]
    for age, name in enumerate(names):
        (path := cache / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(1000))
        os.utime(path.parent if "replays" in name else path, (1e9 + age,) * 2)
    trim()  # which must not count as a use
    monkeypatch.setenv("CHIRPSIEVE_CACHE_GB", "3e-6")
    with locked(cache / "replays" / running, True), making(path := cache / f"banks/{new}.npz"):
        path.write_bytes(bytes(1000))
    assert [(cache / name).exists() for name in names] == [True, False, False, True, True]
    monkeypatch.setenv("CHIRPSIEVE_CACHE_GB", "0")
    trim()
    assert sorted(path.stem for path in cache.glob("*/*")) == [new, "mine"]
    monkeypatch.setenv("CHIRPSIEVE_CACHE_GB", "20 GB")
    with pytest.raises(InputError, match="CHIRPSIEVE_CACHE_GB"):
        trim()


def test_the_same_replay_twice_at_once_does_not_lose_its_pieces(cache):
    arguments = cache / "replays/same", str.encode, "ab", bytes.decode, local_mapper(1), no_progress
    with resumable(*arguments) as slow:
        assert slow(0) == "a"
        with resumable(*arguments) as quick:
            assert quick(1) == "b"
        assert (slow(0), slow(1)) == ("a", "b")


@pytest.mark.long
def test_a_dask_worker_that_keeps_dying_gives_one_message(capfd, monkeypatch):
    # So that each worker is dead before its nanny has noticed its start.
    monkeypatch.setattr("distributed.nanny.WorkerProcess._init_msg_interval", 0.4)
    with (
        pytest.raises(InputError, match="died each of the 4 times"),
        dask_mapper(1, None) as mapper,
    ):
        list(mapper(os._exit, [1]))
    assert capfd.readouterr().err == ""


@pytest.mark.long
def test_a_local_cluster_leaves_the_environment_as_it_was(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "0")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    before, names = dict(os.environ), ["MALLOC_MMAP_THRESHOLD_", "OPENBLAS_NUM_THREADS"]
    with dask_mapper(1, None) as mapper:
        assert dict(mapper(os.getenv, names)) == {0: str(2**25), 1: "1"}
    assert dict(os.environ) == before
