"""Start a Dask cluster or join one, and run independent tasks on it."""

import logging
import os
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import urlsplit

from chirpsieve.errors import InputError, TransientError, missing_extra
from chirpsieve.support.parallel import Mapper

_CONNECT_S = 15
_GREETING_S = 5
_VARIABLES = "distributed.nanny.pre-spawn-environ"
_WORKER_CONFIG = {
    # By default, workers hand every large array back to the system, and so lose a third of their
    # speed to page faults.
    f"{_VARIABLES}.MALLOC_TRIM_THRESHOLD_": 2**26,
    f"{_VARIABLES}.MALLOC_MMAP_THRESHOLD_": 2**25,
    # `silence_logs` ends as a worker closes, and one that is still starting then speaks up.
    f"{_VARIABLES}.DASK_LOGGING__DISTRIBUTED": "critical",
    # By default, a local worker is given up for good if it is absent 15 s after any of its deaths.
    "distributed.deploy.lost-worker-timeout": "36500d",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def dask_client(
    workers: int | None,
    scheduler: str | None,
    if_away: type[InputError] = InputError,
    **options: Any,
) -> Iterator[Any]:
    """Yield a client of the Dask cluster at `scheduler`, or on a new local one.

    Raise `if_away` if nothing answers at an address that is valid.
    """
    try:
        import dask.config
        from distributed import LocalCluster

        from chirpsieve.support.nanny import FreshNanny
    except ImportError:
        raise missing_extra("--workers or --scheduler", "dask") from None

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_WORKER_CONFIG))
        if not scheduler:  # a nanny sets its workers' variables in this process, and for good
            names = *dask.config.get(_VARIABLES), "PYTHONHASHSEED", "__DASK_PARENT_PID"
            stack.callback(_restore, {name: os.environ.get(name) for name in names})
        try:
            cluster = scheduler or stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    worker_class=FreshNanny,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )
        except RuntimeError as error:
            raise InputError(
                f"the Dask workers did not start ({error}); a script must start them "
                'under `if __name__ == "__main__":`'
            ) from None
        try:
            client = stack.enter_context(_join(cluster, options))
        except (OSError, ValueError, TypeError, RuntimeError) as error:  # the last two are TLS's
            kind = if_away if _may_pass(error) else InputError
            causes = ": ".join(str(each) for each in (error, error.__cause__) if each and str(each))
            raise kind(f"cannot reach the Dask scheduler {scheduler}: {causes}") from None
        yield client


def _join(cluster: Any, options: dict[str, Any]) -> Any:
    from distributed import Client, Security

    class ImpatientClient(Client):
        """Dask's own waits for ever on a scheduler that is frozen, but has its port open."""

        def start(self, **keywords: Any) -> None:
            Client.start(self, callback_timeout=_CONNECT_S + _GREETING_S, **keywords)

    if isinstance(cluster, str):
        _ = urlsplit("//" + cluster.rpartition("://")[2].strip()).port  # Dask takes any number
        try:
            Security().get_connection_args("client")
        except OSError as error:
            raise ValueError("the TLS files in Dask's configuration are unusable") from error
    return ImpatientClient(cluster, timeout=_CONNECT_S, **options)  # type: ignore[no-untyped-call]


def _may_pass(error: Exception) -> bool:
    from distributed.comm.core import FatalCommClosedError

    if isinstance(error, FatalCommClosedError):  # Dask calls even a dropped handshake fatal
        dropped = ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError
        return isinstance(error.__cause__, dropped)
    return isinstance(error, OSError)


def _restore(variables: dict[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def dask_mapper(workers: int | None, scheduler: str | None) -> Iterator[Mapper]:
    with dask_client(workers, scheduler) as client:
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        def mapper(
            function: Callable[[Any], Any], tasks: Sequence[Any]
        ) -> Iterator[tuple[int, Any]]:
            futures = {
                client.submit(function, task, pure=False, priority=-index): index
                for index, task in enumerate(tasks)
            }
            for future in as_completed(list(futures)):
                try:
                    result = future.result()
                except KilledWorker as error:
                    raise InputError(
                        f"a Dask worker died each of the {error.allowed_failures + 1} times that "
                        "one task was tried: memory ran out, or a library crashed on its data"
                    ) from None
                except FutureCancelledError:
                    raise TransientError("the Dask scheduler has gone away") from None
                yield futures.pop(future), result

        yield mapper
