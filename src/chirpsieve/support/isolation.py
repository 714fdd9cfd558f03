"""Try a native library on a doubtful file in a child process, where it can do no harm."""

import faulthandler
import os
import resource
import signal
import warnings
from collections.abc import Callable

CPU_S = 5.0
_BYTES_PER_S = 5e6  # a large file gets more time
_WALL_S = 120
_SPARE_BYTES = 2 * 2**30


def survives(attempt: Callable[[], object], file_bytes: int = 0) -> bool:
    """Return whether `attempt` ends, with a result or an exception, and does not crash or hang."""
    with warnings.catch_warnings():
        # The child takes no lock that our other threads use, and it is timed out if it does.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            child = os.fork()
        except OSError:  # there is no room for a child, which says nothing about the file
            return True
    if child:
        return os.waitpid(child, 0)[1] == 0
    try:
        faulthandler.disable()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        for number in (signal.SIGPROF, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, CPU_S + file_bytes / _BYTES_PER_S)
        signal.alarm(_WALL_S + round(file_bytes / _BYTES_PER_S))
        _cap_memory()
        attempt()
    finally:
        os._exit(0)


def _cap_memory() -> None:
    """A damaged count can ask for all the memory that there is."""
    try:
        with open("/proc/self/statm") as file:  # noqa: PTH123
            most = int(file.read().split()[0]) * resource.getpagesize() + _SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    except (OSError, ValueError):
        pass  # this is not Linux, or the cap is lower already
