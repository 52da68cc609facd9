"""The server under heavy requests, foreign names, a full disk and signals."""

import errno
import http.client
import json
import os
import shutil
import signal
import socket
import stat
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
from helpers import slow
from servers import eventually, serving

import recbole_hetrofair as hetrofair
from recbole_hetrofair.production.serving import server
from recbole_hetrofair.production.serving.watching import WatchedModel


@pytest.fixture(scope="module")
def client(model_files):
    with serving(model_files[1]) as running:
        yield running


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (lambda: json.dumps({f"k{number}": 0 for number in range(200_000)}), 400, "keys"),
        (lambda: json.dumps({"deny": [1] * 2_000_000}), 413, "values"),
        (lambda: json.dumps({"deny": [1] * 2_000_000}).encode("utf-16"), 413, "values"),
        (lambda: json.dumps({"deny": [[]] * 5000}), 400, "lists"),
        (lambda: json.dumps({"deny": [10**4000] * 10}), 400, "digits"),
    ],
    ids=range(5),
)
def test_a_costly_body_is_refused_unparsed(client, body, status, cause):
    answer = client.post("/recommend", content=body())
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def test_marks_within_ids_count_toward_no_limit_and_unknown_ids_are_counted(client):
    deny = [f'urn:{{[\\"{number},' for number in range(5000)]
    assert client.post("/recommend", json={"deny": [*deny, "i1", "1.0"]}).json()["unknown_deny"] == 5001


def test_only_local_names_are_answered(client, model_files):
    def statuses(running):
        names = "localhost:8000", "[::1]:80", "a.LocalHost.", "shop.example", "other.example", "127.0.0.1.example"
        return [running.post("/recommend", json={}, headers={"Host": name}).status_code for name in names]

    assert statuses(client) == [200, 200, 200, 403, 403, 403]
    with serving(model_files[1], "--allowed_hosts=Shop.example:443") as allowing:
        assert statuses(allowing) == [200, 200, 200, 200, 403, 403]
    assert "--allowed_hosts" in client.get("/health", headers={"Host": "shop.example"}).json()["detail"]
    with socket.create_connection(("127.0.0.1", client.base_url.port)) as without_a_name:
        without_a_name.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        assert b" 200 " in without_a_name.recv(100)


def test_a_star_within_a_host_name_is_refused(model_files, refusal):
    assert "*.example.com" in refusal("serve", f"--model_file={model_files[1]}", "--allowed_hosts=shop*", "--port=-1")


def test_a_connection_without_a_whole_header_is_closed(model_files):
    half = b"GET /health HTTP/1.1\r\nHost: localhost\r\n"
    with serving(model_files[1], "--workers=2", HETROFAIR_HEADER_SECONDS="1") as running, ExitStack() as stack:

        def connect():
            connection = http.client.HTTPConnection("127.0.0.1", running.base_url.port, timeout=20)
            stack.callback(connection.close)
            connection.connect()
            return connection

        slow_body = connect()
        slow_body.putrequest("POST", "/recommend")
        slow_body.putheader("Content-Length", "2")
        slow_body.endheaders(b"{")
        kept_alive = connect()
        kept_alive.request("GET", "/health")
        assert kept_alive.getresponse().read()
        kept_alive.send(half)
        half_sent = connect()
        half_sent.send(half)
        silent = connect()
        assert [connection.sock.recv(1) for connection in (kept_alive, half_sent, silent)] == [b"", b"", b""]
        # Its header was whole, so it has outlived the others.
        slow_body.send(b"}")
        assert slow_body.getresponse().status == 200


def test_a_bad_time_for_a_header_is_refused(model_files, refusal, monkeypatch):
    monkeypatch.setenv("HETROFAIR_HEADER_SECONDS", "soon")
    assert "HETROFAIR_HEADER_SECONDS='soon'" in refusal("serve", f"--model_file={model_files[1]}", "--port=-1")


def test_head_and_an_access_log_without_ids(client, model_files):
    assert client.head("/health").status_code == 200
    with serving(model_files[1], "--access_log") as logging:
        logging.post("/recommend?user=secret", json={"user": "secret"})
        logging.get("/secret")
        logging.process.terminate()
        log = logging.process.stderr.read()
    assert "POST /recommend 200" in log
    assert "secret" not in log


@pytest.fixture
def hangups_count():
    """Under nohup, the server would inherit an ignored SIGHUP, and rightly go on."""
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.mark.usefixtures("hangups_count")
@pytest.mark.parametrize(("number", "workers"), [(signal.SIGTERM, 1), slow(signal.SIGHUP, 1), slow(signal.SIGKILL, 2)])
def test_it_stops_despite_a_stalled_upload_and_leaves_nothing(model_files, number, workers):
    Path("copies").mkdir()
    with serving(model_files[1], f"--workers={workers}", TMPDIR=os.path.abspath("copies")) as client:
        address = "127.0.0.1", client.base_url.port

        def is_closed():
            with socket.socket() as probe:
                return probe.connect_ex(address) != 0

        with socket.create_connection(address) as stalled:
            stalled.sendall(b"POST /recommend HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{")
            httpx.get(client.base_url.join("/health"), trust_env=False)
            client.process.send_signal(number)
            client.process.wait(30)
            eventually(lambda: is_closed() and not list(Path("copies").glob("hetrofair*")), tries=300)


@pytest.mark.parametrize("loading", ["succeeds", "fails"])
def test_a_worker_that_loads_after_its_parent_was_killed_leaves_no_copy(model_files, monkeypatch, loading):
    def load_slowly(*arguments):
        time.sleep(0.3)
        model = WatchedModel(*arguments)
        if loading == "fails":
            raise FileNotFoundError("another worker has removed the copy")
        return model

    stopped = threading.Event()
    plan = server._Plan(str(model_files[1]), "copies", workers=2, parent=-1, host_names=[], access_log=False)
    monkeypatch.setenv(server._WORKER_VARIABLE, json.dumps(plan))
    monkeypatch.setattr(server, "WatchedModel", load_slowly)
    monkeypatch.setattr(signal, "raise_signal", lambda _: stopped.set())
    monkeypatch.setattr("threadpoolctl.threadpool_limits", lambda *_, **__: None)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    try:
        server.worker_app()
    except SystemExit:
        stopped.set()
    assert stopped.wait(30)
    assert not Path("copies").exists()


@pytest.fixture
def watched(model_files):
    shutil.copy(model_files[0], "live.model")
    Path("copies").mkdir()
    return WatchedModel(Path("live.model"), Path("copies").absolute())


def test_stopping_waits_for_a_reload_that_is_under_way(watched, model_files, monkeypatch):
    copying = threading.Event()

    def copy_slowly(*paths, copy=shutil.copyfile):
        copying.set()
        time.sleep(0.3)
        copy(*paths)

    monkeypatch.setattr(shutil, "copyfile", copy_slowly)
    hetrofair.load(model_files[1]).save("live.model")
    watched.start()
    assert copying.wait(30)
    watched.stop_and_wait()
    assert watched.current.identity["model"] == "LocalRidge"


def test_a_reload_that_met_a_full_disk_is_tried_again(watched, model_files, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    hetrofair.load(model_files[1]).save("live.model")
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", full)
        watched.refresh()
        Path("other").mkdir()
        with pytest.raises(hetrofair.HetroFairError, match=r"temporary folder.*TMPDIR"):
            WatchedModel(Path("live.model"), Path("other").absolute())
    assert (watched.current.identity["model"], bool(watched.problem)) == ("HetroFair", True)
    watched.refresh()
    assert (watched.current.identity["model"], watched.problem) == ("LocalRidge", None)


def test_the_copy_stays_private_after_its_folder_was_cleaned_away(watched, model_files):
    shutil.rmtree("copies")
    hetrofair.load(model_files[1]).save("live.model")
    watched.refresh()
    (copy,) = Path("copies").glob("*.model")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (copy.parent, copy)] == [0o700, 0o600]


def test_reloading_and_saving_work_where_a_mapped_file_is_locked(model_files, monkeypatch):
    def refusing(change, place):
        def as_on_windows(*paths, **options):
            if f"{os.path.abspath(paths[place])}\n" in Path("/proc/self/maps").read_text():
                raise PermissionError(errno.EACCES, "The file is in use")
            return change(*paths, **options)

        return as_on_windows

    monkeypatch.setattr(os, "replace", refusing(os.replace, 1))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink, 0))
    shutil.copy(model_files[0], "live.model")
    Path("copies").mkdir()
    watched, held = WatchedModel(Path("live.model"), Path("copies").absolute()), hetrofair.load("live.model")
    held.save("live.model")
    hetrofair.load(model_files[1]).save("live.model")
    watched.refresh()
    assert watched.current.identity["model"] == "LocalRidge"
    assert len(list(Path("copies").glob("*.model"))) == 1
