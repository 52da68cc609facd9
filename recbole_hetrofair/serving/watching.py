"""A model that follows its file."""

import logging
import shutil
import threading
from pathlib import Path

from filelock import FileLock

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.serving import model_file
from recbole_hetrofair.serving.recommender import Recommender

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 0.25


class WatchedModel:
    """`current` is always a whole model.

    What is mapped is a copy in the private folder `copies`, which the workers share: writing over a mapped file in
    place, as `cp` does, would kill the process.
    """

    def __init__(self, path: Path, copies: Path | None) -> None:
        self._path, self._copies, self._stopped = path, copies, threading.Event()
        self._seen = self._signature()
        self.problem: str | None = None
        try:
            self.current = self._load(self._seen)
        except (HetroFairError, OSError) as error:
            # A worker that starts again while the file is damaged takes the others' model.
            if not (earlier := sorted(copies.glob("*.model")) if copies else []):
                raise
            self.current, self.problem = Recommender(model_file.read(earlier[0])), str(error)

    def _signature(self) -> str:
        try:
            status = self._path.stat()
        except OSError:
            return "missing"
        return f"{status.st_ino}-{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"

    def _load(self, signature: str) -> Recommender:
        if self._copies is None or not self._path.is_file():
            return Recommender(model_file.read(self._path))
        copy = self._copies / f"{signature}.model"
        with FileLock(self._copies / "lock"):
            is_new = not copy.exists()
            try:
                if is_new:
                    shutil.copyfile(self._path, copy)
                model = Recommender(model_file.read(copy, shown_as=self._path))
            except BaseException:
                copy.unlink(missing_ok=True)
                raise
            for outdated in set(self._copies.glob("*.model")) - {copy}:
                outdated.unlink()
        return model

    def refresh(self) -> None:
        if (signature := self._signature()) == self._seen:
            return
        self._seen = signature
        try:
            self.current, self.problem = self._load(signature), None
            logger.info("Now serving %r", self.current)
        except Exception as error:  # whatever is wrong with the new file, the old model goes on
            self.problem = str(error) or type(error).__name__
            logger.warning("%s The model before it stays.", self.problem)

    def start(self) -> None:
        def watch() -> None:
            while not self._stopped.wait(_SECONDS_BETWEEN_LOOKS):
                self.refresh()

        threading.Thread(target=watch, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
