"""The HTTP interface."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import Depends, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, WithJsonSchema

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.production.serving.filters import Filter
from recbole_hetrofair.production.serving.gate import BEARER, Access, Gate, json_response, refusal
from recbole_hetrofair.production.serving.queries import Source
from recbole_hetrofair.production.serving.recommender import Recommender
from recbole_hetrofair.production.serving.responder import UnknownItem
from recbole_hetrofair.production.serving.similarities import ALIKE, Kind
from recbole_hetrofair.production.serving.watching import WatchedModel
from recbole_hetrofair.version import __version__

MAX_K = 10_000
MAX_HISTORY = 100_000
MAX_EXPLAINED = 1_000_000
_MAX_SHOWN_CHARACTERS = 40
# Pydantic adds these to the place of an error in a union, but they are no keys of the body.
_UNION_MEMBERS = ("str", "int")
_REFUSAL_STATUSES = (400, 401, 403, 404, 408, 413, 422)

Id = str | int


def _check_ids(values: list[Any]) -> list[Any]:
    """Check the types of all ids at once, since pydantic's own check of a union is too slow for a long list."""
    if not set(map(type, values)) <= {str, int}:
        raise ValueError("every id must be text or a whole number")
    return values


_UncheckedId = Annotated[Any, WithJsonSchema({"type": ["string", "integer"]})]
Ids = Annotated[list[_UncheckedId], AfterValidator(_check_ids)]


def _check_values(values: list[Any]) -> list[Any]:
    if not set(map(type, values)) <= {str, int, float, bool}:
        raise ValueError("every value must be text, a number or a boolean")
    return values


Value = str | int | bool | float
_UncheckedValue = Annotated[Any, WithJsonSchema({"type": ["string", "number", "boolean"]})]
Values = Annotated[list[_UncheckedValue], AfterValidator(_check_values)]


# The filters check the keys and the bounds, with messages that name the column.
Condition = Annotated[
    dict[str, Value | Values | None],
    Field(description="Any of: in and not, with values; min, max, above and below, with a number."),
]


class _Query(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")

    k: int = Field(10, ge=1, le=MAX_K)
    allow: Ids | None = Field(None, description="Only these items may be listed.")
    deny: Ids | None = Field(None, description="These items are never listed.")
    where: dict[str, Value | Values | Condition] | None = Field(
        None, description="By column of the catalogue: the values of which an item must have one, or a condition."
    )
    most_per: dict[str, Annotated[int, Field(ge=1)]] | None = Field(
        None, description="At most this many items of the list share a value of each of these columns."
    )
    offset: int = Field(0, ge=0, le=MAX_K, description="How many items to pass over, for a later page.")
    titles: bool = Field(False, description="Add each item's title, from the model's catalogue.")

    def filter_in(self, model: Recommender) -> Filter:
        return model.responder.filters.of(self.allow, self.deny, self.where, self.most_per, self.offset)

    def answer(self, model: Recommender, items: list[dict[str, Any]], passing: Filter) -> dict[str, Any]:
        if self.titles:
            titles = model.responder.titles
            items = [item | {"title": titles.get(item["item_id"], "")} for item in items]
        return {"items": items, "checksum": model.content.checksum, **passing.unknown_counts()}


class RecommendQuery(_Query):
    user: Id | None = None
    history: Annotated[Ids, Field(max_length=MAX_HISTORY)] | None = Field(None, description="Oldest item first.")
    explain: bool = False
    basket: Annotated[Ids, Field(max_length=MAX_HISTORY)] | None = Field(
        None, description="List what goes with these items, and never these."
    )


class SimilarQuery(_Query):
    item: Id
    kind: Kind = Field(ALIKE, description="Items that could take its place, or what its users interact with next.")


class Item(BaseModel):
    item_id: str
    score: float
    because: list[str] | None = None
    title: str | None = None


class SimilarItems(BaseModel):
    items: list[Item]
    checksum: str = Field(description="Of the model that gave this list.")
    unknown_allow: int | None = Field(None, description="Ids of `allow` that the model does not have, if any.")
    unknown_deny: int | None = Field(None, description="The same for `deny`.")
    unknown_where: int | None = Field(None, description="Values of `where` that no item has, if any.")


class Recommendations(SimilarItems):
    source: Source
    unknown_items: int | None = Field(None, description="Items of the history or the basket that were ignored, if any.")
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


async def _refuse(request: Request, error: Exception) -> Response:
    if not isinstance(error, RequestValidationError):
        status = 404 if isinstance(error, UnknownItem) else 422
        return refusal(status, str(error))
    first = error.errors()[0]
    if first["type"] == "json_invalid":
        return refusal(400, f"The body is not valid JSON, at character {first['loc'][-1]}.")
    path_in_body = first["loc"][1:]  # the first part is always "body"
    keys = [str(part)[:_MAX_SHOWN_CHARACTERS] for part in path_in_body if part not in _UNION_MEMBERS]
    place = ".".join(keys) or "body"
    return refusal(422, f"{place}: {first['msg']}.")


def _recommendations(model: Recommender, query: RecommendQuery) -> dict[str, Any]:
    history = query.history or ()
    basket = query.basket or ()
    if query.explain:
        history_length = len(history) + len(basket) + len(model.history_of(query.user))
        if query.k * history_length > MAX_EXPLAINED:
            raise HetroFairError(f"explain: k times the history's length may be at most {MAX_EXPLAINED}.")
    passing = query.filter_in(model)
    reply = model.responder.reply(query.user, history, query.k, passing, query.explain, basket)
    items = [{"item_id": item, "score": score} for item, score in zip(reply.items, reply.scores, strict=True)]
    if reply.because:
        items = [item | {"because": because} for item, because in zip(items, reply.because, strict=True)]
    answer = query.answer(model, items, passing) | {"source": reply.source}
    if reply.unknown_items:
        answer["unknown_items"] = reply.unknown_items
    if history and model.history_note:
        answer["note"] = model.history_note
    return answer


def _similar_items(model: Recommender, query: SimilarQuery) -> dict[str, Any]:
    passing = query.filter_in(model)
    (batch,) = model.responder.similar([str(query.item)], query.k, passing, query.kind)
    pairs = zip(batch["similar_item_id"], batch["score"].tolist(), strict=True)
    items = [{"item_id": item, "score": score} for item, score in pairs]
    return query.answer(model, items, passing)


def create_app(watched: WatchedModel, access: Access) -> FastAPI:
    """Return the application that serves this model."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        watched.start()
        yield
        watched.stop()

    # FastAPI's pages of documentation would load their scripts from elsewhere.
    app = FastAPI(title="recbole-hetrofair", version=__version__, docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_middleware(Gate, access=access)
    for error_type in (RequestValidationError, HetroFairError):
        app.add_exception_handler(error_type, _refuse)
    openapi_options: dict[str, Any] = {
        "responses": {status: {"model": Refusal} for status in _REFUSAL_STATUSES},
        "dependencies": [Depends(BEARER)] if access.token else [],
    }

    # A list takes about a millisecond, less than the way to a thread and back. More cores need more workers.
    @app.post("/recommend", response_model=Recommendations, **openapi_options)
    async def recommend(query: RecommendQuery) -> Response:
        model = watched.current
        if not query.explain:
            return json_response(_recommendations(model, query))
        if query.user is not None and model.history_of(query.user) and not access.shows_histories:
            return refusal(
                403, "explain shows a user's history. Start the server with HETROFAIR_TOKEN or --allow_unauthenticated."
            )
        # It may take long enough to keep /health waiting.
        return json_response(await run_in_threadpool(_recommendations, model, query))

    @app.post("/similar", response_model=SimilarItems, **openapi_options)
    async def similar(query: SimilarQuery) -> Response:
        return json_response(_similar_items(watched.current, query))

    @app.head("/health", include_in_schema=False)
    @app.get("/health", response_model=Health)
    async def health() -> Response:
        identity = watched.current.identity
        age = datetime.now(UTC) - datetime.fromisoformat(identity["created"])
        status = "stale" if watched.problem else "ok"
        return json_response({"status": status, **identity, "age_seconds": round(age.total_seconds(), 1)})

    return app
