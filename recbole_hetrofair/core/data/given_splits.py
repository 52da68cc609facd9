"""Recognising a split that comes as files named after its parts, as in train.txt, valid.txt and test_ood.txt."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.readers.reading import Table, files_of

logger = logging.getLogger(__name__)

_PART_BY_WORD = {"train": "train", "training": "train", "test": "test", "testing": "test"}
_PART_BY_WORD |= dict.fromkeys(("valid", "val", "validation", "dev"), "valid")
_ENDINGS = re.compile(
    r"(\.(txt|csv|tsv|dat|data|ascii|inter|rating|ratings|jsonl?|parquet|xlsx?|np[yz]|gz|bz2|xz|zst|zip))+$"
)
# Words that only count a part's files, as in train-00001-of-00003 or train/part-0.
_SHARD = re.compile(r"(part|shard|data)?\d*|of")
_TEST_NAME = re.compile(r"\w[\w+-]{0,49}")

NamedTests = Mapping[str, Table] | Sequence[str] | str | None


@dataclass(frozen=True)
class SplitFiles:
    """Without `test`, `train` is a whole log."""

    train: Table
    valid: Table | None = None
    test: Table | None = None
    named_tests: dict[str, Table] = field(default_factory=dict)


def checked_named_tests(given: NamedTests) -> dict[str, Table]:
    """From a dict by name, or from texts of the form NAME=FILE."""
    pairs: list[tuple[str, Table]] = list(given.items()) if isinstance(given, Mapping) else []
    if not isinstance(given, Mapping):
        for text in [given] if isinstance(given, str) else given or ():
            name, _, file = str(text).partition("=")
            if not file:
                raise HetroFairError(f"--named_test={text} names no file. Write --named_test=NAME=FILE.")
            pairs.append((name, file))
    names = [name for name, _ in pairs]
    for name in names:
        if not _TEST_NAME.fullmatch(name):
            raise HetroFairError(f"{name!r} cannot name a test. Use up to 50 letters, digits, '-' and '_'.")
        if [other.lower() for other in names].count(name.lower()) > 1:
            raise HetroFairError(f"Two tests are named {name}. Give each a name of its own.")
    return dict(pairs)


def _part_of(relative: Path) -> tuple[str, str] | None:
    """Return the words before the part's name, and the part. None if the file is no part."""
    words = re.split(r"[/._ =-]+", _ENDINGS.sub("", relative.as_posix().lower()))
    places = [place for place, word in enumerate(words) if word in _PART_BY_WORD]
    if not places:
        return None
    part = _PART_BY_WORD[words[places[-1]]]
    prefix = " ".join(words[: places[-1]])
    suffix = words[places[-1] + 1 :]
    is_in_folder_of_part = relative.parent.name.lower() in _PART_BY_WORD
    if is_in_folder_of_part or all(map(_SHARD.fullmatch, suffix)):
        return prefix, part
    return (prefix, atomic.NAMED_TEST + "_".join(suffix)) if part == "test" else None


def _files_by_part(files: Sequence[Path]) -> dict[str, list[Path]]:
    """Return nothing unless the files hold a training part and some other."""
    root = Path(os.path.commonpath([file.absolute().parent for file in files]))
    by_prefix: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for file in files:
        if found := _part_of(file.absolute().relative_to(root)):
            by_prefix[found[0]][found[1]].append(file)
    splits = [parts for parts in by_prefix.values() if "train" in parts and len(parts) > 1]
    if len(splits) > 1:
        shown = some([parts["train"][0].name for parts in splits])
        raise HetroFairError(
            f"{root} holds several splits: {shown}. Choose one with --member='PATTERN*', or with --test."
        )
    return dict(splits[0]) if splits else {}


def _parts_of_dataset(folder: Path) -> dict[str, pd.DataFrame]:
    """Those of a dataset that `convert` or `prepare` wrote, whose ids are escaped."""
    paths = {part: folder / f"{folder.name}.{part}.inter" for part in atomic.PARTS}
    paths |= {atomic.NAMED_TEST + name: path for name, path in atomic.named_test_files(folder).items()}
    return {part: atomic.read_part(path) for part, path in paths.items() if path.is_file()}


def _parts_in(source: Table, member: str | None) -> Mapping[str, Table]:
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if isinstance(paths, pd.DataFrame):
        return {}
    if len(paths) == 1 and member is None and atomic.read_manifest(Path(paths[0])) is not None:
        return _parts_of_dataset(Path(paths[0]).resolve())
    files = files_of(source, member)
    parts = _files_by_part(files) if len(files) > 1 else {}
    others = [file.name for file in files if not any(file in of_part for of_part in parts.values())]
    if parts and others:
        logger.warning("These files are no part of the split, and are left out: %s.", some(others, 12))
    return parts


def _joined(tables: Sequence[Table]) -> Table:
    if isinstance(tables[0], pd.DataFrame):
        return pd.concat(tables, ignore_index=True)
    return [file for table in tables for file in files_of(table)]


def split_files(given: SplitFiles, member: str | None, splits_anew: bool) -> SplitFiles:
    """Return the given files, with the parts that `given.train` holds taken apart. A flag overrides such a part."""
    parts = _parts_in(given.train, member)
    if not parts:
        return given
    named = {part.removeprefix(atomic.NAMED_TEST): parts[part] for part in parts if part not in atomic.PARTS}
    named_tests = checked_named_tests(named | given.named_tests)
    if splits_anew:
        return SplitFiles(_joined([parts[part] for part in atomic.PARTS if part in parts]), named_tests=named_tests)
    valid = parts.get("valid") if given.valid is None else given.valid
    test = parts.get("test") if given.test is None else given.test
    if test is None:
        raise HetroFairError(
            f"The files hold the parts {some(parts)}, and none is just `test`. "
            "Name the main test with --test=FILE, or split anew with --split=random."
        )
    return SplitFiles(parts["train"], valid, test, named_tests)
