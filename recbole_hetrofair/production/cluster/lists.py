"""Lists for many users as Ray tasks. The parts come back to the driver, so the nodes need no shared disk."""

import io
import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from recbole_hetrofair.core.common.errors import HetroFairError, check_count
from recbole_hetrofair.core.common.files import PathLike, check_version, check_writable, digest, replacing, write_text
from recbole_hetrofair.core.common.permissions import ReadLimits
from recbole_hetrofair.core.ray_runtime import ray_session
from recbole_hetrofair.production.serving.filters import MostPer, Where
from recbole_hetrofair.production.serving.ids import Ids, id_texts
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.output import write_parquet
from recbole_hetrofair.production.serving.recommender import Recommender, load

logger = logging.getLogger(__name__)

FORMAT = "hetrofair-lists"
FORMAT_VERSION = 1
# Readers of Parquet pass over the files whose names start with an underscore or a dot.
_JOB = "_job.json"
_SUCCESS = "_SUCCESS"
# In a worker: the model of its latest task, by checksum. Opening a large one takes seconds.
_OPENED: dict[str, Recommender] = {}


class _Parts:
    """A folder of Parquet parts that one job fills, perhaps over several attempts."""

    def __init__(self, folder: PathLike, count: int, identity: dict[str, Any], limits: ReadLimits) -> None:
        """`identity` holds all that decides the lists, under the names that a message should use."""
        self._folder = Path(folder)
        self._identity = identity
        self._limits = limits
        self.paths = [self._folder / f"part-{number:05}.parquet" for number in range(count)]

    def _check_job(self) -> None:
        path = self._folder / _JOB
        if not path.exists():
            if any(not entry.name.startswith(".") for entry in self._folder.iterdir()):
                raise HetroFairError(f"{self._folder} holds other files. Give a new or empty folder as --output.")
            job = {"format": FORMAT, "format_version": FORMAT_VERSION, "identity": self._identity}
            write_text(path, json.dumps(job, indent=1) + "\n")
            return
        try:
            job = json.loads(path.read_bytes())
            check_version(path, job["format_version"], FORMAT_VERSION)
            changed = [key for key, value in job["identity"].items() if self._identity.get(key) != value]
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise HetroFairError(f"{path} is damaged. Remove its folder, or give another --output.") from error
        if changed:
            raise HetroFairError(
                f"The lists in {self._folder} differ in their {' and '.join(changed)}. "
                "Remove that folder, or give another --output."
            )

    @contextmanager
    def filling(self) -> Iterator[list[int]]:
        """Yield the numbers of the missing parts, and mark the folder as whole if the block succeeds."""
        if self._folder.is_file():
            raise HetroFairError(f"{self._folder} is a file, and lists from Ray go to a folder. Give another --output.")
        check_writable(self._folder / _JOB)
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            with FileLock(self._folder / ".lock", timeout=0):
                self._check_job()
                missing = [number for number, path in enumerate(self.paths) if not path.exists()]
                if missing:
                    (self._folder / _SUCCESS).unlink(missing_ok=True)
                yield missing
                (self._folder / _SUCCESS).touch()
        except Timeout as error:
            raise HetroFairError(f"Another process is writing {self._folder}. Wait for it to end.") from error

    def write(self, number: int, parquet: bytes) -> None:
        with replacing(self.paths[number], limits=self._limits) as partial:
            partial.write_bytes(parquet)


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
    """Return a digest of the options. Filters count by the items that they pass, however they are spelt."""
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
    parts = _Parts(output, len(starts), identity, model.content.limits)
    with parts.filling() as missing:
        logger.info("%d of %d parts are to be written.", len(missing), len(starts))
        if missing:
            users_by_part = {number: user_ids[starts[number] : starts[number] + users_per_part] for number in missing}
            with ray_session(ray_address):
                for number, parquet in _finished_parts(model.content, users_by_part, options):
                    parts.write(number, parquet)
    return parts.paths
