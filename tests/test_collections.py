"""Downloads are tested against a server on the loopback interface only."""

import dataclasses
import gzip
import http.server
import io
import tarfile
import threading

import pytest

from sparsestab import InputError, collections

MATRIX = b"%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 2.5\n"
PACKED = gzip.compress(MATRIX)
RDB = "/NEP/brussel/rdb800l.mtx.gz"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        content = self.server.files.get(self.path)
        if content is None:
            self.send_error(404)
        elif isinstance(content, threading.Event):
            content.wait()
        else:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A mirror, and an empty cache."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests = {}, []
        server.address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("SPARSESTAB_MIRROR", server.address)
        monkeypatch.setenv("SPARSESTAB_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_downloads_once(server, tmp_path):
    server.files[RDB] = PACKED
    assert collections.load("NEP/rdb800l").toarray() == 2.5
    server.requests.clear()
    assert collections.fetch("nep/RDB800L") == tmp_path / "cache/NEP/rdb800l.mtx.gz"
    assert not server.requests


def test_without_a_mirror_the_home_server_is_asked(server, monkeypatch):
    entry = dataclasses.replace(collections._look_up("NEP/rdb800l"), server=server.address)
    monkeypatch.setattr(collections, "_look_up", lambda name: entry)
    monkeypatch.delenv("SPARSESTAB_MIRROR")
    server.files[RDB] = PACKED
    collections.fetch("NEP/rdb800l")
    assert server.requests == [RDB]


def test_suitesparse_name_outside_the_catalogue(server):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for name, content in [("new/new_b.mtx", b""), ("new/new.mtx", MATRIX)]:
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    server.files["/MM/Group/new.tar.gz"] = file.getvalue()
    assert collections.load("Group/new").toarray() == 2.5


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "404"), (b"<html>Log in</html>", "login page"), (PACKED[:-5], "truncated")],
    ids=["missing", "page", "cut"],
)
def test_failure_says_what_to_do_by_hand(server, tmp_path, content, cause):
    server.files[RDB] = content
    with pytest.raises(InputError, match=cause) as caught:
        collections.fetch("NEP/rdb800l")
    target = tmp_path / "cache/NEP/rdb800l.mtx.gz"
    advice = f"https://math.nist.gov/pub/MatrixMarket2{RDB} and save it as {target}"
    assert advice in str(caught.value)
    assert not list(target.parent.iterdir())
    target.write_bytes(PACKED)
    assert collections.load("NEP/rdb800l").toarray() == 2.5


def test_time_out(server, monkeypatch):
    monkeypatch.setattr(collections, "_TIMEOUT_SECONDS", 0.05)
    silence = server.files["/NEP/rdb800l.mtx.gz"] = threading.Event()
    try:
        with pytest.raises(InputError, match="timed out"):
            collections.fetch("NEP/rdb800l")
    finally:
        silence.set()


def test_password_of_a_mirror_is_not_shown(server, monkeypatch):
    monkeypatch.setenv("SPARSESTAB_MIRROR", server.address.replace("//", "//me:secret@"))
    with pytest.raises(InputError, match="404") as caught:
        collections.fetch("NEP/rdb800l")
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("path", ["NEP/rdb800l.mtx.gz", RDB[1:], "rdb800l.mtx"])
def test_local_folder(tmp_path, monkeypatch, path):
    file = tmp_path / "mirror" / path
    file.parent.mkdir(parents=True)
    file.write_bytes(MATRIX)
    monkeypatch.setenv("SPARSESTAB_MIRROR", str(tmp_path / "mirror"))
    assert collections.fetch("NEP/rdb800l") == file
    with pytest.raises(InputError, match="by hand"):
        collections.fetch("SPARSKIT/fidap004")


@pytest.mark.parametrize(
    ("name", "near"),
    [("NEP/rdb800", "NEP/rdb800l"), ("fidap004", "SPARSKIT/fidap004"), ("Bai/olm100x", "Bai/olm1")],
)
def test_near_names(name, near):
    with pytest.raises(InputError, match=f"Did you mean {near}"):
        collections.fetch(name)


@pytest.mark.parametrize("text", ["A.mtx", "../a", "a/..", "/a/b", "a/b/c", "a/b?c", "a/b\n"])
def test_paths_are_not_names(server, text):
    assert not collections.looks_like_name(text)
    with pytest.raises(InputError, match="Group/name"):
        collections.fetch(text)
    assert not server.requests


def test_catalogue():
    names = collections.names()
    assert {"NEP/rdb800l", "SPARSKIT/fidap004", "Bai/rdb800l"} <= set(names)
    assert all(map(collections.looks_like_name, names))
    assert not collections.looks_like_name("data/A.mtx")
