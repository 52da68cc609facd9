"""A folder of Parquet parts that one job fills, perhaps over several attempts.

Readers of Parquet pass over the files whose names start with an underscore or a dot.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, check_version, check_writable, replacing, write_text
from recbole_hetrofair.core.common.permissions import NO_LIMITS, ReadLimits

FORMAT = "hetrofair-lists"
FORMAT_VERSION = 1
_JOB = "_job.json"
_SUCCESS = "_SUCCESS"


class Parts:
    def __init__(self, folder: PathLike, count: int, identity: dict[str, Any], limits: ReadLimits = NO_LIMITS) -> None:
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
