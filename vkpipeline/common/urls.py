"""Recognise, build and redact URLs."""

LOOPBACK = "127.0.0.1"


def is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def server_url(host: str, port: int) -> str:
    """Return the HTTP URL of a server, with an IPv6 host in brackets."""
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def shown_url(url: str) -> str:
    """Return `url` for display: without its user name, password and query, which may hold secrets."""
    scheme, separator, rest = url.partition("?")[0].partition("://")
    host, slash, path = rest.partition("/")
    return scheme + separator + host.rpartition("@")[2] + slash + path
