"""Notice SIGINT and SIGTERM while Dagster runs in this process."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def watching_interrupts() -> Iterator[Callable[[], bool]]:
    """Yield a function that returns True once SIGINT or SIGTERM has arrived inside the block.

    Dagster installs its own signal handlers, and an interrupt then surfaces as whatever error the running
    library turns it into. Python's wakeup file descriptor sees each signal regardless. Outside the main
    thread the function always returns False.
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
