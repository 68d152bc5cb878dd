"""Run self-contained tasks, here or on the workers of a dask.distributed scheduler."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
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
    """The results in order. A task holds all its inputs, as workers see no home; `tasks` is read lazily.

    Without workers, `brief` tasks run in a thread beside the caller. Ctrl-C has to wait for that one.
    With `in_turn`, a task is read only once the caller has dealt with the result before it.
    """
    if settings.scheduler is None:
        ahead = brief and not in_turn
        yield from (one.result() for one in prefetched(tasks, 1)) if ahead else map(_call, tasks)
        return
    with _connect(settings) as client:
        running: deque[Future] = deque()
        for task in tasks:
            running.append(client.submit(_call, task, pure=False))
            # One task per worker and one spare keep all busy, and bound the writer's memory.
            if in_turn or len(running) > len(client.nthreads()):
                yield _result(client, running.popleft(), settings)
        while running:
            yield _result(client, running.popleft(), settings)


def _call(task: Callable[[], T]) -> T:
    return task()


def _connect(settings: ClusterSettings) -> "Client":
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
