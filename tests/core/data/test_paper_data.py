"""Preparing the paper's datasets. Downloads go to a server on loopback."""

import functools
import hashlib
import http.server
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.data import paper

FILES = {
    "train.txt": "0 0 1\n1 1 2\n",
    "test.txt": "0 2\n1 0\n",
    "item_category.txt": "0,0\n1,0\n2,1\n",
    "category.txt": "0:Bath, Body\n1:Hair\n",
}


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path in self.server.busy_once:
            self.server.busy_once.remove(self.path)
            self.send_error(503)
        else:
            super().do_GET()

    def copyfile(self, source, output):
        self.server.requests.append(self.path)
        content = source.read()
        output.write(content[:3] if self.path in self.server.cut_short else content)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Serves a tiny dataset that takes the place of amazon-beauty."""
    Path("site/tiny").mkdir(parents=True)
    for name, text in FILES.items():
        Path("site/tiny", name).write_text(text)
    entry = {"folder": "tiny", "sha256": {name: hashlib.sha256(t.encode()).hexdigest() for name, t in FILES.items()}}
    entry["counts"] = {"users": 2, "items": 3, "train": 4, "test": 2}
    monkeypatch.setitem(paper.manifest()["datasets"], "amazon-beauty", entry)
    monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(Handler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        site.requests, site.cut_short, site.busy_once = [], set(), set()
        monkeypatch.setenv("HETROFAIR_DATA_SOURCE", f"http://127.0.0.1:{site.server_port}")
        threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
        yield site
        site.shutdown()


def test_first_use_downloads_with_progress_and_only_once(server, capsys):
    assert hetrofair.stats("amazon-beauty")["homophily"] == pytest.approx(4 / 6)
    assert "100%" in capsys.readouterr().err
    assert read_part("amazon-beauty", "test") == [("0", "2"), ("1", "0")]
    assert "0\tBath, Body\n" in Path("datasets/amazon-beauty/amazon-beauty.item").read_text()
    hetrofair.prepare("amazon-beauty")
    assert len(server.requests) == len(FILES)


def test_a_download_that_meets_a_503_is_tried_again(server):
    server.busy_once.add("/tiny/train.txt")
    hetrofair.prepare("amazon-beauty")
    assert not server.busy_once
    assert len(read_part("amazon-beauty", "train")) == 4


def test_two_runs_at_once_share_one_download(server):
    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(hetrofair.prepare, ["amazon-beauty"] * 2))) == 1
    assert len(server.requests) == len(FILES)


def test_an_interrupted_download_leaves_no_dataset_and_goes_on(server, refusal, cli):
    server.cut_short.add("/tiny/test.txt")
    assert "--data_source" in refusal("prepare", "amazon-beauty")
    assert not Path("datasets/amazon-beauty").exists()
    server.cut_short.clear()
    cli("prepare", "amazon-beauty")
    assert server.requests.count("/tiny/train.txt") == 1
    assert len(read_part("amazon-beauty", "train")) == 4


@pytest.mark.parametrize("source", [[], ["--data_source=site"]])
def test_a_corrupt_file_is_refused(server, refusal, source):
    Path("site/tiny/test.txt").write_text("0 1\n")
    assert "checksum is wrong" in refusal("prepare", "amazon-beauty", *source)
    assert not Path("datasets/amazon-beauty").exists()


def test_without_a_connection_the_message_names_the_flag(server, refusal):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        said = refusal("run", "--dataset=amazon-beauty", f"--data_source=http://127.0.0.1:{deaf.getsockname()[1]}")
    assert "the connection failed. Point --data_source" in said


def test_another_folder_of_that_name_is_left_alone(server, refusal):
    Path("datasets/amazon-beauty").mkdir(parents=True)
    Path("datasets/amazon-beauty/mine.inter").touch()
    assert "is not the paper's" in refusal("prepare", "amazon-beauty")
    assert Path("datasets/amazon-beauty/mine.inter").exists()


@pytest.mark.parametrize(
    ("name", "counts", "homophily"),
    [
        ("amazon-beauty", [1340, 733, 23076, 5722], 0.2125),
        ("amazon-health", [2184, 1260, 44072, 11004], 0.1171),
        ("amazon-cds", [15592, 16184, 356643, 88769], 0.3481),
        ("amazon-electronics", [20247, 11589, 278616, 68777], 0.1528),
        ("amazon-movies", [33326, 21901, 768124, 190862], 0.8538),
        ("epinions", [11496, 11656, 257810, 70132], None),
    ],
)
def test_the_six_datasets(paper_source, cli, name, counts, homophily):
    stats = json.loads(cli("stats", f"--dataset={name}", "--json"))
    assert [stats[key] for key in ("users", "items", "train", "test")] == counts
    assert list(paper.manifest()["datasets"][name]["counts"].values()) == counts
    assert stats["homophily"] == pytest.approx(homophily, abs=0.00005)
