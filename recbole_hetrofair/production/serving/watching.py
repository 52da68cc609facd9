"""A model that follows its file."""

import logging
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PRIVATE_FILE, PRIVATE_FOLDER
from recbole_hetrofair.production.serving import model_file
from recbole_hetrofair.production.serving.recommender import Recommender

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_SECONDS_BETWEEN_RETRIES = 2.0


class CopyFailed(HetroFairError):
    """The fault is the temporary folder's, and not the model file's."""


class WatchedModel:
    """Reloads a model when its file changes. `current` is always a whole model.

    What is mapped is a copy in the private folder `copies`, which the workers share: writing over a mapped file in
    place, as `cp` does, would kill the process.
    """

    def __init__(self, path: Path, copies: Path | None) -> None:
        self._path = path
        self._copies = copies
        self._stopped = threading.Event()
        self._watching = threading.Lock()
        self._last_signature = self._signature()
        self._retry_at: float | None = None
        self.problem: str | None = None
        try:
            self.current = self._load(self._last_signature)
        except (HetroFairError, OSError) as error:
            # A worker that starts again while the file is damaged takes the others' model.
            existing_copies = sorted(copies.glob("*.model")) if copies else []
            if not existing_copies:
                raise
            self.current = Recommender(model_file.read(existing_copies[0]))
            self._note_failure(error)

    def _signature(self) -> str:
        """Return a text that changes whenever the file is replaced or written to."""
        try:
            status = self._path.stat()
        except OSError:
            return "missing"
        return f"{status.st_ino}-{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"

    def _copy_to(self, copy: Path) -> None:
        self._path.open("rb").close()  # so that an error below is about the copy
        try:
            copy.touch(PRIVATE_FILE)
            shutil.copyfile(self._path, copy)
        except OSError as error:
            raise CopyFailed(
                f"Cannot copy the model to the temporary folder {copy.parents[1]}: {error.strerror}. "
                "Free some space there, or set TMPDIR to another."
            ) from error

    def _load(self, signature: str) -> Recommender:
        model = self._read(signature)
        model.responder.warm_up()
        return model

    def _read(self, signature: str) -> Recommender:
        if self._copies is None or not self._path.is_file():
            return Recommender(model_file.read(self._path))
        self._copies.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)  # a cleaner may have removed it
        copy = self._copies / f"{signature}.model"
        with FileLock(self._copies / "lock"):
            try:
                if not copy.exists():
                    self._copy_to(copy)
                model = Recommender(model_file.read(copy, shown_as=self._path))
            except BaseException:
                with suppress(OSError):
                    copy.unlink()
                raise
            for outdated in set(self._copies.glob("*.model")) - {copy}:
                with suppress(OSError):  # one that is still in use goes at a later reload
                    outdated.unlink()
        return model

    def _note_failure(self, error: Exception) -> None:
        """Record why a load failed. A full disk or a lack of memory gets a retry; a damaged file must change first."""
        is_transient = isinstance(error, CopyFailed | OSError | MemoryError)
        self._retry_at = time.monotonic() + _SECONDS_BETWEEN_RETRIES if is_transient else None
        problem = str(error) or type(error).__name__
        if problem != self.problem:
            logger.warning("%s The model before it stays.", problem)
        self.problem = problem

    def refresh(self) -> None:
        signature = self._signature()
        if signature == self._last_signature and self._retry_at is None:
            return
        self._last_signature = signature
        try:
            self.current = self._load(signature)
        except Exception as error:  # whatever is wrong with the new file, the old model goes on
            self._note_failure(error)
        else:
            self.problem = None
            self._retry_at = None
            logger.info("Now serving %r", self.current)

    def start(self) -> None:
        def watch() -> None:
            with self._watching:
                while not self._stopped.wait(_POLL_SECONDS):
                    if self._retry_at is None or time.monotonic() >= self._retry_at:
                        self.refresh()

        threading.Thread(target=watch, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def stop_and_wait(self) -> None:
        """Stop watching. Once this returns, no reload is under way that could make another copy."""
        self.stop()
        with self._watching:
            pass
