"""Tell addresses from paths."""


def is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))
