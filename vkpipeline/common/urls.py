"""Tell addresses from paths, and write them."""

LOOPBACK = "127.0.0.1"


def is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def server_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def shown_url(url: str) -> str:
    """The address without its password and query, which may be secrets."""
    scheme, separator, rest = url.partition("?")[0].partition("://")
    host, slash, path = rest.partition("/")
    return scheme + separator + host.rpartition("@")[2] + slash + path
