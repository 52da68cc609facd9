"""The HTTP interface."""

import hmac
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict, Field
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from recbole_hetrofair.serving.recommender import UnknownItem
from recbole_hetrofair.serving.watching import WatchedModel
from recbole_hetrofair.version import __version__

MAX_BODY_BYTES = 16 * 2**20
MAX_K = 10_000
MAX_HISTORY = 100_000
MAX_EXPLAINED = 1_000_000

Id = str | int
# Checking stops at the first bad id: a million errors would cost more than any request.
Ids = Annotated[list[Id], Field(fail_fast=True)]


class _Query(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")

    k: int = Field(10, ge=1, le=MAX_K)
    allow: Ids | None = Field(None, description="Only these items may be listed.")
    deny: Ids | None = Field(None, description="These items are never listed.")


class RecommendQuery(_Query):
    user: Id | None = None
    history: Annotated[Ids, Field(max_length=MAX_HISTORY)] | None = Field(None, description="Oldest item first.")
    explain: bool = False


class SimilarQuery(_Query):
    item: Id


class Item(BaseModel):
    item_id: str
    score: float
    because: list[str] | None = None


class SimilarItems(BaseModel):
    items: list[Item]


class Recommendations(SimilarItems):
    source: Literal["model", "history", "popular"]
    unknown_items: int | None = Field(None, description="Items of the history that were ignored, if any.")
    note: str | None = None


class Health(BaseModel):
    status: Literal["ok", "stale"] = Field(description="stale: the file was replaced by one that cannot be loaded.")
    model: str
    dataset: str
    checksum: str
    created: str
    age_seconds: float
    users: int
    items: int


class Refusal(BaseModel):
    detail: str


def _json(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(json.dumps(content), status, headers, "application/json")


class _Gate:
    """Checks the token, and then the body's size, before anything is parsed."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    def _is_allowed(self, scope: Scope) -> bool:
        if self._token is None or scope["path"] == "/health":
            return True
        scheme, _, given = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
        return scheme.lower() == b"bearer" and hmac.compare_digest(given.strip(), self._token.encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if not self._is_allowed(scope):
            detail = "The token is missing or wrong. Send the header Authorization: Bearer TOKEN."
            return await _json({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})(scope, receive, send)
        body, message = bytearray(), dict[str, Any](more_body=True)
        while message.get("more_body"):
            message = dict(await receive())
            body += message.get("body", b"")
            if len(body) > MAX_BODY_BYTES:
                return await _json({"detail": f"The body is larger than {MAX_BODY_BYTES} bytes."}, 413)(
                    scope, receive, send
                )
        pending: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        # Every body is JSON, whatever the client calls it: `curl -d` says that it is a form.
        headers = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
        return await self._app({**scope, "headers": [*headers, (b"content-type", b"application/json")]}, replay, send)


async def _refuse(request: Request, error: Exception) -> Response:
    if not isinstance(error, RequestValidationError):
        return _json({"detail": str(error)}, 404)
    first = error.errors()[0]
    if first["type"] == "json_invalid":
        return _json({"detail": f"The body is not valid JSON, at character {first['loc'][-1]}."}, 400)
    place = ".".join(str(part)[:40] for part in first["loc"][1:] if part not in ("str", "int")) or "body"
    return _json({"detail": f"{place}: {first['msg']}."}, 422)


def create_app(watched: WatchedModel, token: str | None = None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        watched.start()
        yield
        watched.stop()

    # FastAPI's pages of documentation would load their scripts from elsewhere.
    app = FastAPI(title="recbole-hetrofair", version=__version__, docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_middleware(_Gate, token=token)
    for kind in (RequestValidationError, UnknownItem):
        app.add_exception_handler(kind, _refuse)
    documented: dict[str, Any] = {
        "responses": {status: {"model": Refusal} for status in (400, 401, 404, 413, 422)},
        "dependencies": [Depends(HTTPBearer(auto_error=False))] if token else [],
    }

    # A list takes about a millisecond, less than the way to a thread and back. More cores need more workers.
    @app.post("/recommend", response_model=Recommendations, **documented)
    async def recommend(query: RecommendQuery) -> Response:
        model, history = watched.current, query.history or ()
        if query.explain and query.k * (len(history) + len(model.history_of(query.user))) > MAX_EXPLAINED:
            return _json({"detail": f"explain: k times the history's length may be at most {MAX_EXPLAINED}."}, 422)
        reply = model.recommend_one(query.user, history, query.k, query.allow, query.deny, query.explain)
        items = [{"item_id": item, "score": score} for item, score in zip(reply.items, reply.scores, strict=True)]
        if reply.because:
            items = [item | {"because": because} for item, because in zip(items, reply.because, strict=True)]
        remarks = {"unknown_items": reply.unknown_items, "note": history and model.history_note}
        return _json({"items": items, "source": reply.source} | {key: said for key, said in remarks.items() if said})

    @app.post("/similar", response_model=SimilarItems, **documented)
    async def similar(query: SimilarQuery) -> Response:
        (found,) = watched.current.similar_in_batches([query.item], query.k, query.allow, query.deny)
        pairs = zip(found["similar_item_id"], found["score"].tolist(), strict=True)
        return _json({"items": [{"item_id": item, "score": score} for item, score in pairs]})

    @app.get("/health", response_model=Health)
    async def health() -> Response:
        identity = watched.current.identity
        age = (datetime.now(UTC) - datetime.fromisoformat(identity["created"])).total_seconds()
        return _json({"status": "stale" if watched.problem else "ok", **identity, "age_seconds": round(age, 1)})

    return app
