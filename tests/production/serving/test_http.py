"""A real server on loopback."""

import os
import shutil
import socket
from pathlib import Path

import httpx
import pytest
from servers import eventually, serving

import recbole_hetrofair as hetrofair
from recbole_hetrofair.production.serving import gate, routes


@pytest.fixture(scope="module")
def client(model_files):
    with serving(model_files[0], "--allow_unauthenticated", "--allowed_hosts=localhost") as running:
        yield running


@pytest.mark.parametrize(
    "query",
    [
        {"user": "u1"},
        {"user": 404, "k": 3},
        {},
        {"history": ["i2", "i6"], "deny": ["i10"]},
        {"user": "u1", "history": ["i2"], "allow": ["i6", "i10", "x"], "explain": True},
    ],
    ids=str,
)
def test_http_equals_python(client, model_files, query):
    answer, options = client.post("/recommend", json=query).json(), dict(query)
    user, history = options.pop("user", "new"), options.pop("history", [])
    expected = hetrofair.load(model_files[0]).recommend(history={user: history}, **options)
    assert answer["items"] == expected.drop(columns=["user_id", "rank", "source"]).to_dict("records")
    assert answer["source"] == expected["source"][0]


def test_similar_health_and_the_schema(client, model_files):
    model = hetrofair.load(model_files[0])
    expected = model.similar(["i3"], k=4)
    items = client.post("/similar", content='{"item": "i3", "k": 4}').json()["items"]
    assert [list(item.values()) for item in items] == expected[["similar_item_id", "score"]].to_numpy().tolist()
    health = client.get("/health").json()
    assert model.identity.items() <= health.items()
    assert 0 <= health["age_seconds"] < 3600
    assert set(client.get("/openapi.json").json()["paths"]) == {"/recommend", "/similar", "/health"}
    assert client.post("/recommend", json={"history": ["i1", "x"]}).json()["unknown_items"] == 1


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"{", 400, "not valid JSON"),
        (b"\xff\xfe\xfd", 400, "body"),
        (b"[" * 100_000, 400, "body"),
        (b"", 422, "body"),
        (b"[]", 422, "body"),
        (b'{"k": 0}', 422, "k"),
        (b'{"k": NaN}', 422, "k"),
        (b'{"k": 10001}', 422, "10000"),
        (b'{"user": {"a": 1}}', 422, "user"),
        (b'{"usr\\ud800": 1}', 422, ""),
        (b'{"histroy": []}', 422, "histroy"),
        (b'{"history": "i1"}', 422, "history"),
        (b'{"history": [' + b'"a",' * routes.MAX_HISTORY + b'"a"]}', 422, "100000"),
        (b" " * (gate.MAX_BODY_BYTES + 1), 413, "larger than"),
    ],
    ids=range(14),
)
def test_a_bad_request_gets_its_cause(client, body, status, cause):
    answer = client.post("/recommend", content=body)
    assert answer.status_code == status
    assert cause in answer.json()["detail"]


def test_a_body_of_no_stated_length_has_the_same_limit(client):
    answer = client.post("/recommend", content=iter([b" " * gate.MAX_BODY_BYTES, b"{}"]))
    assert answer.status_code == 413
    assert "larger than" in answer.json()["detail"]


def test_an_unknown_item_is_not_found(client):
    assert client.post("/similar", json={"item": "nothing"}).status_code == 404


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_it_follows_the_file_and_outlives_a_damaged_one(model_files, workers):
    def state():
        health = httpx.get(client.base_url.join("/health"), trust_env=False).json()
        assert client.post("/recommend", json={"user": "u1"}).is_success
        return health["model"], health["status"]

    shutil.copy(model_files[0], "live.model")
    Path("copies").mkdir()
    with serving("live.model", f"--workers={workers}", TMPDIR=os.path.abspath("copies")) as client:
        Path("live.model").write_bytes(model_files[1].read_bytes()[:5000])  # in place, as cp does
        eventually(lambda: state() == ("HetroFair", "stale"))
        hetrofair.load(model_files[1]).save("live.model")
        eventually(lambda: {state() for _ in range(10)} == {("LocalRidge", "ok")})
    assert not list(Path("copies").rglob("*.model"))


def test_a_token_guards_all_but_health(model_files):
    with serving(model_files[1], HETROFAIR_TOKEN="secret") as client:
        tried = [{}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer secret"}]
        assert [client.post("/recommend", json={}, headers=headers).status_code for headers in tried] == [401, 401, 200]
        assert client.get("/openapi.json").status_code == 401
        assert client.post("/recommend", content=b"{").status_code == 401  # before the body is parsed


def test_another_address_needs_a_token_or_a_waiver(model_files, refusal, monkeypatch):
    started = []
    monkeypatch.setattr("uvicorn.run", lambda *_, **options: started.append(options["host"]))
    monkeypatch.setattr("recbole_hetrofair.production.serving.server._free_port", lambda host, port: port)
    monkeypatch.setenv("HETROFAIR_TOKEN", " ")
    assert "HETROFAIR_TOKEN" in refusal("serve", f"--model_file={model_files[1]}", "--host=0.0.0.0")
    hetrofair.serve(model_files[1], "0.0.0.0", allow_unauthenticated=True)
    monkeypatch.setenv("HETROFAIR_TOKEN", "secret")
    hetrofair.serve(model_files[1], "0.0.0.0")
    assert started == ["0.0.0.0"] * 2


def test_a_taken_port_and_a_missing_file_are_one_line(model_files, refusal):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in refusal("serve", f"--model_file={model_files[1]}", f"--port={taken.getsockname()[1]}")
    assert "no model file" in refusal("serve", "--model_file=absent")
