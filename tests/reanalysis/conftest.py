import pytest


@pytest.fixture(autouse=True)
def no_real_account(monkeypatch, tmp_path):
    """The developer's own key must not take a test to the live service."""
    monkeypatch.delenv("CDSAPI_KEY", raising=False)
    monkeypatch.delenv("CDSAPI_URL", raising=False)
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "cdsapirc"))
