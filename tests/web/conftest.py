import pytest

from tests.web.sites import full_home, serving


@pytest.fixture(scope="session")
def web_home(tmp_path_factory):
    """Hours 0 to 47 without hour 40, minutes for the last three, a forecast and scores."""
    return full_home(tmp_path_factory.mktemp("web"))


@pytest.fixture(scope="module")
def site(web_home):
    with serving(web_home) as client:
        yield client
