"""Notice SIGINT and SIGTERM while Dagster runs in this process."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def watching_interrupts() -> Iterator[Callable[[], bool]]:
    """Yields a function that tells whether one of the two signals has come inside the block.

    Dagster puts its own handlers in place, and an interrupt then ends as whatever error the library at work
    makes of it. Python's wakeup descriptor sees each signal regardless.
    """
    if threading.current_thread() is not threading.main_thread():
        yield lambda: False
        return
    reader, writer = socket.socketpair()

    def has_come() -> bool:
        with suppress(BlockingIOError):
            return bool({signal.SIGINT, signal.SIGTERM} & set(reader.recv(4096, socket.MSG_PEEK)))
        return False

    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield has_come
        finally:
            signal.set_wakeup_fd(earlier)
