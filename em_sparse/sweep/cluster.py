"""Points on the workers of a Dask scheduler. Importing this needs the extra `dask`."""

import contextlib
import logging
import uuid
from collections.abc import Callable, Generator
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, as_completed, get_worker

from em_sparse.errors import InputError
from em_sparse.sweep.point import Failure, Files, Point, run_point

_CONNECT_SECONDS = 10


class _Arrays(WorkerPlugin):  # type: ignore[misc]
    """The scheduler hands a plugin to each worker once, also to one that joins later.

    Scattered data would need a worker to be there already, and would be lost with the workers that hold them.
    """

    def __init__(self, data: dict[str, bytes]) -> None:
        self.data = data


def _run(point: Point, plugin: str) -> Files | Failure:
    return run_point(point, get_worker().plugins[plugin].data[point.source])


def run_on_dask(
    points: list[Point], data: dict[str, bytes], address: str, tell: Callable[[str], None]
) -> Generator[tuple[Point, Files | Failure], None, None]:
    """Each point as it ends. Dask gives the point of a worker that is lost to another."""
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost connection as a traceback
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    name = f"em-sparse-{uuid.uuid4().hex}"
    with client:
        if not (threads := client.nthreads()):
            tell("The scheduler has no workers yet. The sweep waits for them.")
        elif max(threads.values()) > 1:
            tell("A worker runs one point at a time. To use all cores, start them with --nworkers N --nthreads 1.")
        try:
            try:
                client.register_plugin(_Arrays(data), name=name)
            except Exception as error:  # a worker's own, of any kind
                cause = f"the workers could not take the data ({error}). They need the same em-sparse and Python."
                raise InputError(cause) from None
            by_key = {f"{name}-{number}": point for number, point in enumerate(points)}
            for future in as_completed(
                [client.submit(_run, point, name, key=key) for key, point in by_key.items()], loop=client.loop
            ):
                yield by_key[future.key], _result(future)
                future.release()
        finally:
            with contextlib.suppress(Exception):  # the scheduler may have gone
                if client.status == "running":
                    client.unregister_worker_plugin(name)


def _result(future: Any) -> Files | Failure:
    try:
        return future.result()
    except KilledWorker:
        return Failure("several workers died while they had this point, perhaps for want of memory.")
    except Exception as error:
        return Failure("the connection to the scheduler was lost.") if future.cancelled() else Failure.of(error)
