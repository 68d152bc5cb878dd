"""The CDS's retrieve API on 127.0.0.1, with synthetic wind. Its errors quote the token, as a server's may."""

import json
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from tests.loopback import running
from tests.sources.reanalysis.deliveries import era5, save

KEY = "made-up-token-5f1c9a"


class Server(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.jobs, self.requests = [], []
        self.status, self.refusal, self.content = "successful", None, None
        self.speed_ms, self.expver, self.queued_polls = 8, "0001", 0

    @property
    def months(self):
        return [f"{job['year'][0]}-{job['month'][0]}" for job in self.jobs]

    def result(self, number):
        job = self.jobs[number]
        north, west, south, east = job["area"]
        dataset = era5(
            24 * len(job["day"]),
            datetime(int(job["year"][0]), int(job["month"][0]), 1),
            latitude=np.arange(north, south - 0.1, -0.25),
            longitude=np.arange(west, east + 0.1, 0.25),
            expver=self.expver,
            u100=self.speed_ms,
            v100=0,
        )
        return self.content or save(dataset, self.folder / "result.nc").read_bytes()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        server, token = self.server, self.headers.get("PRIVATE-TOKEN")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.requests.append((self.path, str(self.headers)))
        if self.path == "/download":
            return self.answer(200, server.ready)
        if token != KEY or server.refusal:
            return self.answer(server.refusal or 401, {"title": "licences not accepted", "detail": token})
        if self.path == "/api/profiles/v1/account/verification/pat":
            return self.answer(200, {"role": "user"})
        match self.path.removeprefix("/api/retrieve/v1/").split("/"):
            case ["processes", "reanalysis-era5-single-levels", "execution"] if self.command == "POST":
                server.jobs.append(json.loads(body)["inputs"])
                return self.answer(201, {"jobID": str(len(server.jobs) - 1), "status": "accepted"})
            case ["jobs", number] if int(number) < len(server.jobs):
                server.queued_polls -= 1
                return self.answer(200, {"status": "running" if server.queued_polls >= 0 else server.status})
            case ["jobs", number, "results"] if server.status == "successful":
                server.ready = server.result(int(number))
                link = {"href": f"{server.url}/download", "file:size": len(server.ready)}
                return self.answer(200, {"asset": {"value": link}})
            case ["jobs", _, "results"]:
                return self.answer(400, {"title": "The job has failed", "traceback": f"no tape for {token}"})
        return self.answer(404, {"title": "not found"})

    do_POST = do_GET

    def answer(self, status, body):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def serve_cds(folder):
    return running(Server(folder))
