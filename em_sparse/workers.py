"""Independent tasks on every core. Their results do not depend on how many cores there are."""

import contextlib
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

# A forked process starts in milliseconds, with every table in place. Only on Linux is that safe.
FORKS = sys.platform == "linux"
_MOST_CORES = 16
_MOST_THREADS = 4  # they share Python's lock


def usable_cores() -> int:
    """1 within a worker of somebody's pool, which has the other cores in use already."""
    if multiprocessing.parent_process() is not None:
        return 1
    from joblib import cpu_count

    return min(int(cpu_count()), _MOST_CORES if FORKS else _MOST_THREADS)


def in_parallel(task: Callable[[int], T], count: int, cores: int, stop: Callable[[], None] = lambda: None) -> list[T]:
    """task(0) to task(count − 1). The first runs in this thread, and so sees Ctrl-C.

    A task must change nothing that another reads, and its result must be plain data. Threads cannot be killed, so
    `stop` is called to ask them to end, when this one has failed.
    """
    cores = max(min(cores, count), 1)

    def share(core: int) -> list[T]:
        return [task(number) for number in range(core, count, cores)]

    if FORKS or cores == 1:
        children: list[_Child] = []
        try:
            children.extend(_Child(partial(share, core)) for core in range(1, cores))
            shares = [share(0), *(child.result() for child in children)]
        finally:
            for child in children:
                child.close()
    else:
        with ThreadPoolExecutor(cores - 1) as pool:
            futures = [pool.submit(share, core) for core in range(1, cores)]
            try:
                shares = [share(0), *(future.result() for future in futures)]
            except BaseException:
                stop()
                raise
    return [shares[number % cores][number // cores] for number in range(count)]


class _Child:
    """A job in a forked process. If that cannot start, or fails, the job is done here, where its error shows."""

    def __init__(self, job: Callable[[], Any]) -> None:
        context = multiprocessing.get_context("fork")
        self._job, (self._receiver, sender) = job, context.Pipe(duplex=False)
        self._process = context.Process(target=_serve, args=(job, sender), daemon=True)
        with sender, warnings.catch_warnings(), contextlib.suppress(OSError):
            warnings.simplefilter("ignore", DeprecationWarning)  # of other threads' locks, which no job takes
            self._process.start()

    def result(self) -> Any:
        try:
            return self._receiver.recv()
        except (EOFError, OSError):
            return self._job()

    def close(self) -> None:
        self._receiver.close()
        if self._process.pid is not None:
            self._process.kill()
            self._process.join()


def _serve(job: Callable[[], Any], sender: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(Exception):
        sender.send(job())
