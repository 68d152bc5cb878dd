"""A real HTTP server on 127.0.0.1 that serves a folder as DWD's nginx does, with faults on demand."""

import html
import re
import socket
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

ERROR_PAGE = b"<html><head><title>Maintenance</title></head><body>Back soon.</body></html>"


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    headers: dict  # Names in lower case.


def listing(path, entries):
    lines = ['<a href="../">../</a>']
    for entry in entries:
        name = entry.name + "/" * entry.is_dir()
        label = name if len(name) <= 50 else name[:47] + "..>"
        time = datetime.fromtimestamp(entry.stat().st_mtime, UTC)
        size = "-" if entry.is_dir() else entry.stat().st_size
        padding = " " * (51 - len(label))
        lines.append(
            f'<a href="{quote(name)}">{html.escape(label)}</a>{padding}{time:%d-%b-%Y %H:%M:%S}{size:>20}'
        )
    title = f"Index of {html.escape(path)}"
    rows = "\r\n".join(lines)
    body = f"<h1>{title}</h1><hr><pre>{rows}\r\n</pre><hr>"
    return f"<html><head><title>{title}</title></head><body>{body}</body></html>".encode()


class Server(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder = Path(folder).resolve()
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.requests = []
        self.bytes_sent = 0
        self.retry_after = "0"
        self.closing = threading.Event()
        self._faults = {}
        self._lock = threading.Lock()

    def fail(self, ending, fault, times=None):
        """Spoil the next `times` requests (all, if None) whose path ends with `ending` ("" for any).

        `fault` is a status such as 429 or 500, or "stall", "cut", "html", "empty" or "no-range".
        """
        self._faults[ending] = [fault, float("inf") if times is None else times]

    def shutdown(self):
        self.closing.set()
        super().shutdown()

    def heal(self):
        self._faults.clear()

    def take_fault(self, path):
        with self._lock:
            for ending, plan in self._faults.items():
                if path.endswith(ending) and plan[1] > 0:
                    plan[1] -= 1
                    return plan[0]
        return None


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def handle(self):
        with suppress(ConnectionError):  # Clients may hang up.
            super().handle()

    def do_GET(self):
        path = unquote(urlsplit(self.path).path)
        self.server.requests.append(
            Request(self.command, path, {k.lower(): v for k, v in self.headers.items()})
        )
        self.fault = self.server.take_fault(path)
        target = (self.server.folder / path.lstrip("/")).resolve()
        if isinstance(self.fault, int):
            self.answer(self.fault, ERROR_PAGE, {"Retry-After": self.server.retry_after})
        elif self.fault == "html":
            self.answer(200, ERROR_PAGE, {"Content-Type": "text/html"})
        elif not target.is_relative_to(self.server.folder) or not target.exists():
            self.answer(404, b"Not found", {})
        elif target.is_file():
            self.send_file(target)
        elif not path.endswith("/"):
            self.answer(301, b"", {"Location": quote(path) + "/"})
        else:
            entries = [] if self.fault == "empty" else sorted(target.iterdir())
            self.answer(200, listing(path, entries), {"Content-Type": "text/html"})

    do_HEAD = do_GET

    def send_file(self, target):
        body = b"" if self.fault == "empty" else target.read_bytes()
        headers = {"Accept-Ranges": "bytes", "Last-Modified": formatdate(target.stat().st_mtime, usegmt=True)}
        wanted = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if not wanted or self.fault == "no-range":
            return self.answer(200, body, headers)
        first, last = wanted.groups()
        start = int(first) if first else max(0, len(body) - int(last))
        stop = min(len(body), int(last) + 1) if first and last else len(body)
        if start >= stop:
            return self.answer(416, b"", {"Content-Range": f"bytes */{len(body)}"})
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{len(body)}"
        return self.answer(206, body[start:stop], headers)

    def answer(self, status, body, headers):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "HEAD":
            return
        if self.fault in ("cut", "stall"):
            body = body[: len(body) // 2]
            self.close_connection = True
        self.server.bytes_sent += len(body)
        self.wfile.write(body)
        if self.fault == "stall":
            self.server.closing.wait()


def serve(folder):
    """Yield a running `Server`; its `url` ends with a slash."""
    return running(Server(folder))


@contextmanager
def running(server):
    with server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
