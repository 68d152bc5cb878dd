"""Find the address and API key of the Climate Data Store (CDS) where its official client looks for them.

The key is never stored in a vkpipeline home.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path

from vkpipeline.common.errors import InputError
from vkpipeline.common.urls import is_url

DEFAULT_URL = "https://cds.climate.copernicus.eu/api"
NO_KEY = (
    "ERA5 needs either files or a key to Copernicus' Climate Data Store. Give the files with `init --era5 "
    "PATH` (`era5` in vkpipeline.toml), or put the API token of your free CDS account into CDSAPI_KEY or "
    "~/.cdsapirc."
)


@dataclass(frozen=True)
class Credentials:
    """The address of the CDS's API and the user's API key."""

    url: str
    key: str = field(repr=False)


def find_credentials() -> Credentials | None:
    """Return the CDS's address and key from the environment or ~/.cdsapirc; None if there is no key.

    CDSAPI_URL and CDSAPI_KEY win over the file. Raises `InputError` if the address or the key is malformed.
    """
    url, key = (os.environ.get(name, "").strip() for name in ("CDSAPI_URL", "CDSAPI_KEY"))
    if not (url and key):
        stored = _read_rc(Path(os.environ.get("CDSAPI_RC") or "~/.cdsapirc").expanduser())
        url, key = url or stored.get("url", DEFAULT_URL), key or stored.get("key", "")
    if not key:
        return None
    # Neither message quotes the value, because the user may have swapped the address and the secret key.
    if not is_url(url):
        raise InputError(f"The CDS's address (CDSAPI_URL or ~/.cdsapirc) is not a URL. Use {DEFAULT_URL}.")
    if ":" in key or not (key.isascii() and key.isprintable()):
        raise InputError(
            "The CDS key (CDSAPI_KEY or ~/.cdsapirc) is not an API token; the old form UID:KEY ended in "
            "2024. Copy the token from your CDS profile."
        )
    return Credentials(url.rstrip("/"), key)


def _read_rc(file: Path) -> dict[str, str]:
    """Parse the "name: value" lines of a .cdsapirc file into a dict, which is empty if there is no file."""
    try:
        content = file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Fix that, or set CDSAPI_KEY.") from None
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    pairs = (line.partition(":") for line in text.splitlines())
    return {name.strip().lower(): value.strip().strip("\"'") for name, _, value in pairs if value.strip()}
