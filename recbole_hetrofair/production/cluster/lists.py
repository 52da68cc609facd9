"""Lists for many users as Ray tasks. The parts come back to the driver, so the nodes need no shared disk."""

import io
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, check_count
from recbole_hetrofair.core.common.files import PathLike, digest
from recbole_hetrofair.core.ray_runtime import ray_session
from recbole_hetrofair.production.cluster.parts import Parts
from recbole_hetrofair.production.serving.filters import MostPer, Where
from recbole_hetrofair.production.serving.ids import Ids, id_texts
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.output import write_parquet
from recbole_hetrofair.production.serving.recommender import Recommender, load

logger = logging.getLogger(__name__)

# In a worker: the model of its latest task, by checksum. Opening a large one takes seconds.
_OPENED: dict[str, Recommender] = {}


def _part(content: ModelFileData, users: list[str], options: dict[str, Any]) -> bytes:
    if content.checksum not in _OPENED:
        _OPENED.clear()
        _OPENED[content.checksum] = Recommender(content)
    batches, _ = _OPENED[content.checksum].recommend_in_batches(users, threads=1, **options)
    parquet = io.BytesIO()
    write_parquet(batches, parquet)
    return parquet.getvalue()


def _finished_parts(
    content: ModelFileData, users_by_part: dict[int, list[str]], options: dict[str, Any]
) -> Iterator[tuple[int, bytes]]:
    import ray

    shared_content = ray.put(content)  # each node gets one copy, which its workers share
    shared_options = ray.put(options)
    task = ray.remote(_part)
    running = {task.remote(shared_content, users, shared_options): number for number, users in users_by_part.items()}
    while running:
        (done,), _ = ray.wait(list(running))
        try:
            yield running.pop(done), ray.get(done)
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", None) or error
            raise HetroFairError(f"A part failed: {cause!s:.300} The same command goes on from here.") from error


def _reusable(value: Any) -> Any:
    """Return a copy with lists for its iterators, which can be read only once, and with Python's own numbers."""
    if isinstance(value, Mapping):
        return {key: _reusable(entry) for key, entry in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    return list(value) if isinstance(value, Iterator) else value


def _digest_of(model: Recommender, options: dict[str, Any]) -> str:
    """The filters count by the items that they pass, however they are spelt."""
    passing = model.responder.filters.of(options["allow"], options["deny"], options["where"])
    passes = np.packbits(passing.mask(len(model.responder.item_ids)))
    by_user = {user: items.tolist() for user, items in passing.denied_by_user.items()}
    others = [options[key] for key in ("k", "explain", "offset", "titles", "most_per")]
    return digest([passes.tolist(), by_user, others])


def recommend_on_ray(
    model: Recommender | PathLike,
    output: PathLike,
    ray_address: str = "local",
    users: Ids | None = None,
    users_per_part: int = 50_000,
    k: int = 10,
    allow: Ids | None = None,
    deny: Ids | None = None,
    explain: bool = False,
    where: Where | None = None,
    most_per: MostPer | None = None,
    offset: int = 0,
    titles: bool = False,
) -> list[Path]:
    """Write lists as a folder of Parquet parts, scored on Ray. After a kill, the same call writes the missing parts.

    `k`, `allow`, `deny`, `explain`, `where`, `most_per`, `offset` and `titles` are as in `Recommender.recommend`.

    Args:
        model: A model, or its file.
        output: The folder. It gets a file _SUCCESS when it is whole.
        ray_address: "local", or a cluster's address.
        users: User ids; by default all that the model knows.
        users_per_part: How many users each task takes.

    Returns:
        The parts' paths, in the order of the users.
    """
    check_count("users_per_part", users_per_part)
    model = model if isinstance(model, Recommender) else load(model)
    user_ids = model.user_ids if users is None else list(dict.fromkeys(id_texts(users, "user_id")))
    options: dict[str, Any] = {"k": k, "explain": explain, "offset": offset, "titles": titles}
    options |= {"allow": allow, "deny": deny, "where": where, "most_per": most_per}
    options = _reusable(options)
    # Mistakes are refused, and unknown ids are warned of, before Ray starts. The batches are never computed.
    model.recommend_in_batches(None if users is None else user_ids, **options)
    if titles:
        _ = model.responder.titles  # which refuses a model that has none

    starts = range(0, max(len(user_ids), 1), users_per_part)
    identity = {
        "model": model.content.checksum,
        "users": digest(user_ids),
        "users_per_part": users_per_part,
        "length or filters": _digest_of(model, options),
    }
    parts = Parts(output, len(starts), identity, model.content.limits)
    with parts.filling() as missing:
        logger.info("%d of %d parts are to be written.", len(missing), len(starts))
        if missing:
            users_by_part = {number: user_ids[starts[number] : starts[number] + users_per_part] for number in missing}
            with ray_session(ray_address):
                for number, parquet in _finished_parts(model.content, users_by_part, options):
                    parts.write(number, parquet)
    return parts.paths
