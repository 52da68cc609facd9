"""Where a fit keeps its work, so that it outlives a kill."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PRIVATE_FOLDER, PathLike, check_writable


def _holds_training(folder: Path) -> bool:
    return any(path.suffix in (".pth", ".weights") for path in folder.iterdir())


@contextmanager
def work_folder(output: PathLike | None) -> Iterator[Path]:
    """Give a locked folder beside the output, or a temporary one if there is no output.

    The folder is private, since it may hold the log. It is deleted after a success, and after an error in the input
    that came before any training. Otherwise it stays, so that the same call can resume.
    """
    if output is None:
        with tempfile.TemporaryDirectory(prefix="hetrofair-fit-") as temporary:
            yield Path(temporary)
        return
    folder = check_writable(output).with_name(f".{Path(output).name}.fitting")
    folder.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
    lock = FileLock(folder / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise HetroFairError(f"Another process is fitting {output}. Wait, or choose another --output.") from None
    must_stay = True
    try:
        yield folder
        must_stay = False
    except HetroFairError:
        must_stay = _holds_training(folder)
        raise
    finally:
        lock.release()  # first, since Windows deletes no open file
        if not must_stay:
            shutil.rmtree(folder, ignore_errors=True)
