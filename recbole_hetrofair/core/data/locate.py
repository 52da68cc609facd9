"""Finding a dataset's folder, preparing a built-in one on first use."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from recbole_hetrofair.core.common.errors import unknown
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.core.common.outputs import PathLike
from recbole_hetrofair.core.common.permissions import ReadLimits, read_limits
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.paper import built_in_datasets, is_yet_to_be_prepared, paper_datasets, prepare


def locate_dataset(folder: Path, data_source: str | None) -> Path:
    if folder.name in paper_datasets() or is_yet_to_be_prepared(folder):
        return prepare(folder.name, folder.parent, data_source)
    if folder.is_dir():
        return folder
    local = [path.name for path in folder.parent.glob("[!.]*") if path.is_dir()]
    raise unknown(
        "dataset",
        folder.name,
        [*built_in_datasets(), "ml-100k", *local],
        f"There is no folder {folder}. Choose ml-100k or one of {', '.join(built_in_datasets())}; "
        "make your own with `hetrofair convert`; or set --data_path.",
    )


def dataset_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))


def dataset_limits(folder: PathLike) -> ReadLimits:
    """Return who may not read what is made from this dataset. A folder that is gone limits nothing."""
    return read_limits(Path(folder).glob("[!.]*"))


def _digest_of(paths: Iterable[Path]) -> str:
    hashed = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            hashed.update(hashlib.file_digest(file, "sha256").digest())
    return hashed.hexdigest()[:16]


def dataset_digest(folder: Path) -> str:
    """Return a short hash of the atomic files' bytes. Only the named test that a new split draws from counts."""
    apart = {path for name, path in atomic.named_test_files(folder).items() if name != atomic.ORDINARY}
    own = (path for path in dataset_files(folder) if path.name.startswith(f"{folder.name}."))
    return _digest_of(path for path in own if path not in apart)


def named_tests_digest(folder: Path) -> str | None:
    files = atomic.named_test_files(folder)
    return digest([list(files), _digest_of(files.values())]) if files else None
