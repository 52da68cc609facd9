"""The file that a refresh writes. A fit may replace it at any time, and then that fit must survive."""

from pathlib import Path

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.serving import model_file
from recbole_hetrofair.serving.model_file import Content


def _file_state(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _fit_id(content: Content) -> str | None:
    return content.description.get("fitted", {}).get("fit_id")


def _excluded_users(content: Content) -> set[str]:
    return set(content.reading.get("exclude_users", ()))


class RefreshOutput:
    """Create it before the model is loaded."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._state_at_start = _file_state(path)

    def _replaced(self) -> HetroFairError:
        return HetroFairError(
            f"{self.path} was replaced after this refresh had loaded its model. The newer file is kept. Refresh again."
        )

    def check_same_fit(self, loaded: Content) -> None:
        """For a model that was loaded from this file or saved in it, perhaps long before the refresh began."""
        if loaded.path != self.path.resolve() or self._state_at_start is None:
            return
        current = model_file.read(self.path)
        if _fit_id(current) != _fit_id(loaded) or _excluded_users(current) - _excluded_users(loaded):
            raise self._replaced()

    def check_unchanged(self) -> None:
        if _file_state(self.path) != self._state_at_start:
            raise self._replaced()
