import logging

import pytest
import stamina

from tests.loopback import serve
from vkpipeline.common.errors import SourceError
from vkpipeline.sources.http import Http, HttpStatusError

BODY = bytes(range(256)) * 40


@pytest.fixture
def server(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/data.bin").write_bytes(BODY)
    with serve(tmp_path / "site") as server:
        yield server


@pytest.fixture
def http():
    with stamina.set_testing(True, attempts=3), Http("Mock", timeout_s=0.5) as http:
        yield http


@pytest.mark.parametrize("fault", [429, 500, 503, "stall", "cut"])
def test_a_passing_fault_is_retried(server, http, fault):
    server.fail("data.bin", fault, times=1)
    assert http.get(server.url + "data.bin").content == BODY
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("fault", "cause"), [(429, "429"), (500, "500"), ("stall", "in time"), ("cut", "cut off")]
)
def test_a_lasting_fault_is_named_and_keeps_the_old_file(server, http, tmp_path, fault, cause):
    path = tmp_path / "out/data.bin"
    http.download(server.url + "data.bin", path)
    server.fail("data.bin", fault)
    with pytest.raises(SourceError, match=f"Mock: .*{server.url}data.bin.*{cause}.*again later"):
        http.download(server.url + "data.bin", path)
    assert path.read_bytes() == BODY
    assert list(path.parent.iterdir()) == [path]


def test_a_refusal_is_not_retried(server, http):
    with pytest.raises(HttpStatusError) as caught:
        http.get(server.url + "absent")
    assert (caught.value.status, caught.value.body, len(server.requests)) == (404, "Not found", 1)


@pytest.mark.parametrize(
    ("retry_after", "wait_s"), [("7", 7), ("86400", 60), ("Fri, 01 Jan 2100 00:00:00 GMT", 60)]
)
def test_retry_after_is_obeyed_up_to_a_cap(server, monkeypatch, retry_after, wait_s):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    server.retry_after = retry_after
    server.fail("data.bin", 429, times=1)
    with Http("Mock") as http:
        http.get(server.url + "data.bin")
    assert waits == [wait_s]


def test_ranges(server, http):
    url = server.url + "data.bin"
    assert http.get(url, headers={"Range": "bytes=5-9"}).content == BODY[5:10]
    assert http.request("HEAD", url).headers["Content-Length"] == str(len(BODY))
    server.fail("data.bin", "no-range")
    with pytest.raises(HttpStatusError, match="not served in ranges"):
        http.get(url, headers={"Range": "bytes=5-9"})


@pytest.mark.parametrize("token", ["sesame", "sesame\n", "sesame€"])
def test_tokens_stay_out_of_messages_and_logs(server, http, caplog, capsys, token):
    caplog.set_level(logging.INFO)
    server.fail("", 500)
    with pytest.raises(SourceError) as caught:
        http.get(server.url, headers={"PRIVATE-TOKEN": token})
    assert "sesame" not in str(caught.value) + caplog.text
    assert capsys.readouterr().out == ""


def test_a_token_does_not_follow_a_redirect(server, http):
    (server.folder / "sub").mkdir()
    assert "Index of" in http.get(server.url + "sub").text
    with pytest.raises(HttpStatusError, match="301"):
        http.get(server.url + "sub", headers={"PRIVATE-TOKEN": "sesame"})
