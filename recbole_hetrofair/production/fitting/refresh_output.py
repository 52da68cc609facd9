"""The file that a refresh writes. A fit may replace it at any time, and then that fit must survive."""

from pathlib import Path

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.production.serving import model_file
from recbole_hetrofair.production.serving.model_file import ModelFileData


def _file_state(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _fit_id(content: ModelFileData) -> str | None:
    return content.description.get("fitted", {}).get("fit_id")


def _excluded_users(content: ModelFileData) -> set[str]:
    return set(content.reading.get("exclude_users", ()))


class RefreshOutput:
    """Notes the state of the output file. Create it before the model is loaded, so that no change is missed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._state_at_start = _file_state(path)

    def _replaced_error(self) -> HetroFairError:
        return HetroFairError(
            f"{self.path} was replaced after this refresh had loaded its model. The newer file is kept. Refresh again."
        )

    def check_same_fit(self, loaded: ModelFileData) -> None:
        """Refuse if the file now holds another fit than `loaded` does, or excludes further users.

        This concerns a model that was loaded from this file or saved in it, perhaps long before the refresh began.
        """
        if loaded.path != self.path.resolve() or self._state_at_start is None:
            return
        current = model_file.read(self.path)
        newly_excluded = _excluded_users(current) - _excluded_users(loaded)
        if _fit_id(current) != _fit_id(loaded) or newly_excluded:
            raise self._replaced_error()

    def check_unchanged(self) -> None:
        """Refuse if the file has been written since the refresh began."""
        if _file_state(self.path) != self._state_at_start:
            raise self._replaced_error()
