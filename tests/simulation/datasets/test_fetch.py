"""Every download here is from a server on the loopback address that the test starts."""

import hashlib
import json
import random
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest

import fedapnea
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.simulation.datasets import download

FILES = {"a01.dat": random.Random(0).randbytes(200_000), "sub folder/a01.hea": b"a01 1 100\n", "empty": b""}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mirror, name = self.server, unquote(self.path.removeprefix("/set/"))
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if mirror.ranges else 0
        mirror.requests.append((name, start))
        body = mirror.files.get(name)
        if name in mirror.redirects:
            self.send_response(302)
            self.send_header("Location", mirror.redirects[name])
            self.end_headers()
        elif body is None or (start and start >= len(body)):
            self.send_error(404 if body is None else 416)
        else:
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(body) - start))
            self.end_headers()
            self.wfile.write(body[start : mirror.drop_at(start)])

    def log_message(self, *arguments):
        pass


def manifest(files):
    return "".join(f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in files.items()).encode()


@pytest.fixture
def start_mirror(monkeypatch):
    monkeypatch.setattr(download, "RETRY_PAUSES_S", (0, 0))
    monkeypatch.setenv("no_proxy", "*")
    servers = []

    def start():
        server = HTTPServer(("127.0.0.1", 0), Handler)
        server.files = FILES | {"SHA256SUMS.txt": manifest(FILES)}
        server.url = f"http://127.0.0.1:{server.server_port}/set/"
        server.requests, server.redirects, server.ranges, server.drop_at = [], {}, True, lambda start: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def mirror(start_mirror):
    return start_mirror()


@pytest.fixture
def fetch(mirror, tmp_path):
    return lambda **options: fedapnea.fetch("apnea-ecg", tmp_path / "data", url=mirror.url, **options)


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def test_the_command_copies_the_set_and_a_second_run_downloads_nothing(mirror, fetch, tmp_path, run_command):
    done = run_command("fetch", "apnea-ecg", tmp_path / "data", "--url", mirror.url, "--json")
    assert [file["file"] for file in json.loads(done.stdout)["files"]] == list(FILES)
    assert contents(tmp_path / "data") == mirror.files
    mirror.requests.clear()
    assert not fetch().downloaded.any()
    assert mirror.requests == [("SHA256SUMS.txt", 0)]


def test_a_connection_that_keeps_dropping_never_repeats_a_byte(mirror, fetch, tmp_path):
    mirror.drop_at = lambda start: start + 30_000
    fetch()
    assert [start for name, start in mirror.requests if name == "a01.dat"] == [*range(0, 200_000, 30_000)]
    assert contents(tmp_path / "data") == mirror.files


@pytest.mark.parametrize("ranges", [True, False])
def test_a_failed_run_leaves_no_half_file_and_the_next_carries_on(mirror, fetch, tmp_path, ranges):
    mirror.drop_at, mirror.ranges = lambda start: 50_000, ranges
    with pytest.raises(FedapneaError, match="Run the command again"):
        fetch()
    assert not (tmp_path / "data" / "a01.dat").exists()
    mirror.drop_at, mirror.requests = lambda start: None, []
    fetch()
    assert mirror.requests[1] == ("a01.dat", 50_000 if ranges else 0)
    assert contents(tmp_path / "data") == mirror.files


@pytest.mark.parametrize("leftover", [b"rubbish", bytes(300_000), FILES["a01.dat"]], ids=len)
def test_any_leftover_of_an_earlier_attempt_ends_in_the_right_file(mirror, fetch, tmp_path, leftover):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / ".a01.dat.partial").write_bytes(leftover)
    fetch()
    assert contents(tmp_path / "data") == mirror.files


def test_a_file_that_fails_its_checksum_is_not_kept(mirror, fetch, tmp_path):
    mirror.files["a01.dat"] = b"something else"
    with pytest.raises(FedapneaError, match=r"a01\.dat does not match its checksum"):
        fetch()
    assert contents(tmp_path / "data") == {}


def test_a_changed_file_is_replaced_only_with_force(fetch, tmp_path):
    fetch()
    (tmp_path / "data" / "a01.dat").write_bytes(b"edited")
    with pytest.raises(InputError, match="--force"):
        fetch()
    assert (tmp_path / "data" / "a01.dat").read_bytes() == b"edited"
    assert fetch(force=True).downloaded.tolist() == [True, False, False]


@pytest.mark.parametrize("name", ["../out", "a/../../out", "{root}/out", "..\\out", "link/out", "."])
def test_a_manifest_cannot_write_outside_the_folder(mirror, fetch, tmp_path, name):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "link").symlink_to(tmp_path)
    mirror.files["SHA256SUMS.txt"] = manifest(FILES | {name.format(root=tmp_path): b"x"})
    with pytest.raises(InputError, match="outside"):
        fetch()
    assert mirror.requests == [("SHA256SUMS.txt", 0)]


def test_a_redirect_is_followed_only_on_the_named_server(mirror, start_mirror, fetch):
    other = start_mirror()
    mirror.files["moved"] = mirror.files["SHA256SUMS.txt"]
    mirror.redirects = {"SHA256SUMS.txt": "/set/moved", "a01.dat": other.url + "a01.dat"}
    with pytest.raises(InputError, match=r"a01\.dat redirects"):
        fetch()
    assert other.requests == []


def test_mistakes_say_what_to_change(mirror, fetch, tmp_path):
    with pytest.raises(InputError, match="Choose from: apnea-ecg, slpdb, ucddb, mitdb"):
        fedapnea.fetch("shhs", tmp_path, url=mirror.url)
    with pytest.raises(InputError, match="not a web address"):
        fedapnea.fetch("slpdb", tmp_path, url=tmp_path.as_uri())
    mirror.files["SHA256SUMS.txt"] = b"<html>Sign in</html>"
    with pytest.raises(InputError, match="not a list of SHA-256 checksums"):
        fetch()
    del mirror.files["SHA256SUMS.txt"]
    with pytest.raises(InputError, match="404"):
        fetch()
