"""Downloads, from a server on loopback that stands in for the publishers."""

import os
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import pandas as pd
import pytest

from epimodels import InputError, ResultWarning
from epimodels.cli import main
from epimodels.studies import belgium, belgium_lockdown, download, netherlands, us

WORLDOMETER = "countries/worldometer_coronavirus_daily_data.csv"
STATES = "us/all-states-history.csv"


def stand_in(name):
    source = next(source for source in download.sources() if source.name == name)
    return "\n".join([source.header or "a,b", *source.dates]).encode()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """`replies[name]` lists (status, body, stated length) to send before a file is sent whole."""
    state = SimpleNamespace(asked=[], replies={}, folder=None)

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(name := unquote(self.path[1:]))
            whole = (state.folder / name).read_bytes() if state.folder else stand_in(name)
            status, body, length = (state.replies.get(name) or [(200, whole, None)]).pop(0)
            self.send_response(status)
            self.send_header("Content-Length", str(length or len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as state.http:
        threading.Thread(target=state.http.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("EPIMODELS_MIRROR", f"http://127.0.0.1:{state.http.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("EPIMODELS_CACHE", str(tmp_path))
        monkeypatch.delenv("EPIMODELS_OFFLINE")
        monkeypatch.delenv("EPIMODELS_DATA_DIR", raising=False)
        monkeypatch.setattr("pooch.core.time.sleep", lambda _: None)
        yield state
        state.http.shutdown()


def stored(folder):
    return [x.name for x in folder.rglob("*") if x.is_file()]


def test_fetch_retries_credits_and_downloads_once(server, tmp_path, capsys):
    server.replies[WORLDOMETER] = [(503, b"", None), (200, b"a,b\n1", 8)]
    for _ in range(2):
        assert main(["data", "fetch", "four-countries"]) == 0
    assert (tmp_path / "data" / WORLDOMETER).read_bytes() == stand_in(WORLDOMETER)
    assert server.asked.count(WORLDOMETER) == 3
    assert "Worldometer, collected by Joseph Assaker. Terms:" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((200, b"other data", None), "checksum is wrong"),
        ((200, b"<!DOCTYPE html>Log in", None), "a web page"),
        ((404, b"", None), "404"),
    ],
)
def test_a_bad_download_is_not_kept(server, tmp_path, reply, cause):
    server.replies[STATES] = 3 * [reply]
    with pytest.raises(InputError, match=cause):
        download.fetch("policy-audit")
    assert stored(tmp_path) == []


@pytest.mark.parametrize(
    ("cut", "cause"), [(slice(5, None), "its header"), (slice(-3), "nothing for 2021-3-11")]
)
def test_a_file_without_a_checksum_needs_its_header_and_dates(server, tmp_path, cut, cause):
    server.replies[WORLDOMETER] = 3 * [(200, stand_in(WORLDOMETER)[cut], None)]
    with pytest.raises(InputError, match=cause):
        download.fetch("four-countries")
    assert not (tmp_path / "data" / WORLDOMETER).exists()


@pytest.mark.parametrize("umask", [0o022, 0o007])
def test_downloads_follow_the_umask(server, umask):
    before = os.umask(umask)
    try:
        paths = download.fetch("four-countries")
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o777 for path in paths} == {0o666 & ~umask}


def test_offline_says_which_file_to_put_where(server, tmp_path, capsys):
    server.http.shutdown()
    server.http.server_close()
    assert main(["data", "fetch", "policy-audit"]) == 2
    said = capsys.readouterr().err
    assert "cannot be reached" in said
    assert f"/{STATES}\n    as {tmp_path / 'data' / STATES}" in said


def test_users_own_copy_is_kept(server, tmp_path):
    (own := tmp_path / STATES).parent.mkdir()
    own.write_text("mine")
    with pytest.warns(ResultWarning, match="not the copy"):
        download.fetch("policy-audit", tmp_path)
    assert (own.read_text(), server.asked) == ("mine", [])


def test_a_named_folder_or_being_offline_means_no_request(server, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="epimodels data fetch"):
        us.load(tmp_path)
    monkeypatch.setenv("EPIMODELS_OFFLINE", "1")
    with pytest.raises(InputError, match="EPIMODELS_OFFLINE"):
        us.load()
    assert server.asked == []


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("us-behavioral", us),
        ("netherlands-macro", netherlands),
        ("belgium-lockdown", belgium_lockdown),
    ],
)
def test_a_fetch_is_all_that_a_study_needs(data_dir, server, name, study):
    server.folder = data_dir
    download.fetch(name)
    server.asked.clear()
    pd.testing.assert_frame_equal(study.load(), study.load(data_dir))
    assert server.asked == []


def test_a_study_without_data_gets_it_and_has_the_papers_surveys(data_dir, server):
    server.folder = data_dir
    pd.testing.assert_frame_equal(belgium.load(), belgium.load(data_dir))
    assert len(download.fetch("all")) == len(download.sources())
