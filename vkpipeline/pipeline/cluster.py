"""Run self-contained tasks in this process, or on the workers of a dask.distributed scheduler."""

import pickle
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import cached_property, partial
from operator import call
from typing import TYPE_CHECKING, Any, TypeVar

from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.common.threads import cores, prefetched
from vkpipeline.settings.cluster import ClusterSettings

if TYPE_CHECKING:
    from distributed import Client, Future

S = TypeVar("S")
T = TypeVar("T")


def run_tasks(
    settings: ClusterSettings, tasks: Iterable[Callable[[], T]], *, brief: bool = False, in_turn: bool = False
) -> Iterator[T]:
    """Run `tasks` locally or on the configured dask cluster, and yield their results in order.

    `tasks` is consumed lazily. Each task must carry all its inputs, since workers cannot read the home.

    `brief` marks short tasks. Without a cluster, they run in a background thread while the caller handles the
    previous result; Ctrl-C has to wait for the running one. With `in_turn`, the next task is not taken from
    `tasks` until the caller has handled the previous result.
    """
    if settings.scheduler is None:
        ahead = brief and not in_turn
        yield from (one.result() for one in prefetched(tasks, 1)) if ahead else map(call, tasks)
        return
    with _connect(settings) as client:
        running: deque[Future] = deque()
        for task in tasks:
            running.append(client.submit(call, task, pure=False))
            # One task per worker plus a spare keeps all workers busy and bounds the results held in memory.
            if in_turn or len(running) > len(client.nthreads()):
                yield _result(client, running.popleft(), settings)
        while running:
            yield _result(client, running.popleft(), settings)


def run_shared(settings: ClusterSettings, shared: S, tasks: Iterable[Callable[[S], T]]) -> Iterator[T]:
    """Call each of `tasks` with `shared`, on all cores or on dask, and yield the results in order.

    Each task should use one thread. `shared` is sent to a worker once, and keeps there whatever it caches.
    If a worker is lost, the scheduler gives its tasks to the others.
    """
    if settings.scheduler is None:
        # After an error, no thread may go on writing behind the caller's back.
        with closing(prefetched((partial(task, shared) for task in tasks), cores())) as futures:
            yield from (one.result() for one in futures)
        return
    with _connect(settings) as client:
        # Unlike scattered data, the result of a task can be made again if the worker that holds it is lost.
        parcel = client.submit(_Parcel, zlib.compress(pickle.dumps(shared), 1), pure=False)
        running: deque[Future] = deque()
        for task in tasks:
            running.append(client.submit(_Parcel.give_to, parcel, task, pure=False))
            if len(running) > 2 * sum(client.nthreads().values()):
                yield _result(client, running.popleft(), settings)
        while running:
            yield _result(client, running.popleft(), settings)


class _Parcel:
    """A pickled object that each worker unpacks once. Between workers it travels without its caches."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def __reduce__(self) -> tuple:
        return _Parcel, (self._packed,)

    @cached_property
    def _content(self) -> Any:
        return pickle.loads(zlib.decompress(self._packed))

    def give_to(self, task: Callable[[Any], T]) -> T:
        return task(self._content)


def _connect(settings: ClusterSettings) -> "Client":
    """Connect to the dask scheduler. Raises if dask is not installed or the scheduler is unreachable."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A dask scheduler is named, but dask is missing. Install vkpipeline with its `cluster` extra."
        ) from None
    try:
        return Client(settings.scheduler, timeout=settings.wait_s, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SourceError(
            f"Cannot reach the dask scheduler at {settings.scheduler}: {error}. "
            "Start it, or work on this machine: with no --scheduler, and no cluster.scheduler in "
            "vkpipeline.toml."
        ) from None


def _result(client: "Client", future: "Future", settings: ClusterSettings) -> T:  # type: ignore[type-var]
    """Wait for a dask task and return its result.

    Waits for as long as the scheduler has workers. Raises SourceError if it has none, or loses the task.
    """
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    while True:
        try:
            return future.result(timeout=settings.wait_s)
        except TimeoutError:
            if client.nthreads():
                continue
            problem = "has no workers"
        except (KilledWorker, CancelledError, OSError) as error:
            problem = f"lost a task ({type(error).__name__})"
        raise SourceError(
            f"The dask scheduler at {settings.scheduler} {problem}. "
            "Check it and its workers, then run the command again: finished hours are kept."
        )
