"""A client for Copernicus' Climate Data Store (CDS): submit a job, poll it and download its result."""

import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from vkpipeline.common.errors import InputError, LayoutError, SourceError, VkpipelineError
from vkpipeline.sources.http import Http, HttpStatusError
from vkpipeline.sources.reanalysis.credentials import Credentials

DATASET = "reanalysis-era5-single-levels"
# How much of the server's error text a message quotes.
_REASON_CHARACTERS = 300


class JobLost(SourceError):
    """A CDS job will not give a usable result, so its request has to be submitted again."""


class Cds:
    """A client that requests hourly single-level ERA5 from the Copernicus Climate Data Store (CDS).

    A request is submitted as a job, whose status is polled until its result can be downloaded.
    """

    def __init__(self, http: Http, credentials: Credentials) -> None:
        self._http = http
        self._credentials = credentials

    def verify_key(self) -> None:
        """Raise if the CDS does not accept the API key."""
        try:
            self._call("POST", "account/verification/pat", api="profiles")
        except HttpStatusError as error:
            raise self._explained(error) from None

    def submit(self, inputs: dict[str, Any]) -> str:
        """Submit a download request with the parameters `inputs`, and return the id of its job."""
        try:
            answer = self._call("POST", f"processes/{DATASET}/execution", json={"inputs": inputs})
        except HttpStatusError as error:
            raise self._explained(error) from None
        job_id = str(answer.get("jobID", ""))
        if not re.fullmatch(r"[\w-]{1,100}", job_id, re.ASCII):
            raise LayoutError("CDS: its answer names no job. Check CDSAPI_URL, or try again later.")
        return job_id

    def status(self, job_id: str) -> str | None:
        """Return the job's status: "accepted", "running" or "successful".

        Returns None if the job has expired or belongs to another account. Raises `JobLost` for any other
        status, such as "failed".
        """
        try:
            status = self._call("GET", f"jobs/{job_id}").get("status")
        except HttpStatusError as error:
            if error.status in (403, 404, 410):
                return None
            raise self._explained(error) from None
        if status in ("accepted", "running", "successful"):
            return status
        if status == "rejected":
            raise JobLost(
                f"CDS: job {job_id} was rejected{self._failure(job_id)}. "
                "That usually means that its queue is full. Try again later."
            )
        if status == "failed":
            raise JobLost(f"CDS: job {job_id} failed{self._failure(job_id)}. The next run asks again.")
        raise JobLost(f"CDS: job {job_id} was {self._plain(str(status))}. The next run asks again.")

    def download(self, job_id: str, file: Path) -> None:
        """Download a successful job's result to `file`. Raises `JobLost` if it is gone or the wrong size."""
        try:
            result = self._call("GET", f"jobs/{job_id}/results")["asset"]["value"]
            # The link leads to another host, so it gets no token.
            self._http.download(urljoin(f"{self._credentials.url}/", result["href"]), file)
        except HttpStatusError as error:
            if error.is_temporary:
                raise self._explained(error) from None
            raise JobLost(
                f"CDS: the result of job {job_id} is not there ({error.status}). The next run asks again."
            ) from None
        except (KeyError, TypeError, ValueError):
            raise JobLost(f"CDS: job {job_id} ended without a link. The next run asks again.") from None
        size_bytes = file.stat().st_size
        if str(result.get("file:size", size_bytes)) != str(size_bytes):
            raise JobLost(f"CDS: the result of job {job_id} has the wrong size. The next run asks again.")

    def _call(self, method: str, path: str, api: str = "retrieve", **options: Any) -> dict[str, Any]:
        """Send an authenticated request to the API, and return the JSON object that it answers with."""
        url, headers = f"{self._credentials.url}/{api}/v1/{path}", {"PRIVATE-TOKEN": self._credentials.key}
        try:
            answer = self._http.request(method, url, headers=headers, **options).json()
        except ValueError:
            answer = None
        if not isinstance(answer, dict):
            raise LayoutError("CDS: its answer is not JSON. Check CDSAPI_URL, or try again later.")
        return answer

    def _explained(self, error: HttpStatusError) -> VkpipelineError:
        """Convert an HTTP error into one that tells the user what to do, such as to accept the licence."""
        reason = self._reason(error.body)
        if error.status == 401:
            return InputError(
                "CDS: the key was refused (401). Copy the API token from your CDS profile into CDSAPI_KEY "
                "or ~/.cdsapirc."
            )
        if error.status == 403:
            return InputError(
                f"CDS: the request was refused with 403{reason}. Accept the licence on the CDS's download "
                f"page of {DATASET}. If the request is too large, download the files yourself and set `era5`."
            )
        return SourceError(f"{error} Its reason{reason}." if reason else str(error))

    def _failure(self, job_id: str) -> str:
        """Ask the server why a job failed, and return ": <reason>", or "" if it does not say."""
        try:
            return self._reason(json.dumps(self._call("GET", f"jobs/{job_id}/results")))
        except HttpStatusError as error:
            return self._reason(error.body)
        except SourceError:
            return ""

    def _reason(self, body: str) -> str:
        """Return the error text in a response's `body` as ": <text>", to append to a message; "" if none."""
        try:
            answer = json.loads(body)
            parts = [str(answer[name]) for name in ("title", "detail", "traceback") if answer.get(name)]
        except (ValueError, AttributeError):
            parts = re.findall(r'"(?:title|detail)":\s*"([^"]+)"', body)  # A long body is truncated JSON.
        return f": {self._plain('; '.join(parts))}" if parts else ""

    def _plain(self, text: str) -> str:
        """Shorten the server's `text` to one printable line, and mask the API key, which it may quote."""
        text = text.replace(self._credentials.key, "<key>")
        text = "".join(letter if letter.isprintable() else " " for letter in text)
        return " ".join(text.split())[:_REASON_CHARACTERS].rstrip(".")
