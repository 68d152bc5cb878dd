"""Run self-contained tasks in this process, or on the workers of a dask.distributed scheduler."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from operator import call
from typing import TYPE_CHECKING, TypeVar

from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.common.threads import prefetched
from vkpipeline.settings.cluster import ClusterSettings

if TYPE_CHECKING:
    from distributed import Client, Future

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


def _connect(settings: ClusterSettings) -> "Client":
    """Connect to the dask scheduler. Raises if dask is not installed or the scheduler is unreachable."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "cluster.scheduler is set, but dask is missing. Install vkpipeline with its `cluster` extra."
        ) from None
    try:
        return Client(settings.scheduler, timeout=settings.wait_s, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SourceError(
            f"Cannot reach the dask scheduler at {settings.scheduler}: {error}. "
            "Start it, or remove cluster.scheduler from vkpipeline.toml to work on this machine."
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
