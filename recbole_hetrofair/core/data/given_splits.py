"""Recognising a split that comes as files named after its parts, as in train.txt, valid.txt and test_ood.txt."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.readers.reading import Table, files_of

logger = logging.getLogger(__name__)

_PART_BY_WORD = {
    **dict.fromkeys(("train", "training", "trainset", "base"), "train"),  # MovieLens has u1.base and u1.test
    **dict.fromkeys(("valid", "val", "validation", "validset", "dev"), "valid"),
    **dict.fromkeys(("test", "testing", "testset"), "test"),
}
_ENDINGS = re.compile(
    r"(\.(txt|csv|tsv|dat|data|ascii|inter|rating|ratings|jsonl?|parquet|xlsx?|np[yz]|gz|bz2|xz|zst|zip))+$"
)
# What only counts a part's files, as in train-00001-of-00003 or train_part_0.
_SHARD = re.compile(r"(^|_)(\d+_of_\d+|(part|shard)_?\d+)$")
_SAMPLED_NEGATIVES = re.compile(r"(^|_)neg(atives?)?(_|$)")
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


class _Name(NamedTuple):
    """A file's name, around the word for its part: yelp, test and ood for yelp.test_ood.txt."""

    before: str
    part: str
    after: str


def _read_name(relative: Path) -> _Name | None:
    words = re.split(r"[/._ =-]+", _ENDINGS.sub("", relative.as_posix().lower()))
    places = [place for place, word in enumerate(words) if word in _PART_BY_WORD]
    if not places:
        return None
    before = "_".join(word for word in words[: places[-1]] if word not in _PART_BY_WORD)
    after = _SHARD.sub("", "_".join(words[places[-1] + 1 :]))
    is_in_folder_of_part = relative.parent.name.lower() in _PART_BY_WORD
    return _Name(before, _PART_BY_WORD[words[places[-1]]], "" if is_in_folder_of_part else after)


def _split_of(training: _Name, names: Mapping[Path, _Name]) -> dict[str, list[Path]]:
    """Return the files by part. They are named as the training file is, and a named test has further words."""
    parts = defaultdict(list)
    for file, name in names.items():
        if name.before != training.before:
            continue
        if name.after == training.after:
            parts[name.part].append(file)
        elif name.part == "test" and not _SAMPLED_NEGATIVES.search(name.after):
            parts[atomic.NAMED_TEST + (name.after or "plain")].append(file)
    return dict(parts)


def _files_by_part(files: Sequence[Path]) -> dict[str, list[Path]]:
    """Return nothing unless the files hold a training part and some other."""
    root = Path(os.path.commonpath([file.absolute().parent for file in files]))
    names = {file: name for file in files if (name := _read_name(file.absolute().relative_to(root)))}
    trainings = sorted({name for name in names.values() if name.part == "train"})
    splits = [parts for training in trainings if len(parts := _split_of(training, names)) > 1]
    splits = [parts for parts in splits if "test" in parts] or splits
    if len(splits) > 1:
        shown = some([parts["train"][0].name for parts in splits])
        raise HetroFairError(f"{root} holds several splits: {shown}. Name the files of one: TRAINING_FILE --test=FILE.")
    return splits[0] if splits else {}


def refuse_joined_parts(file_names: Sequence[str]) -> None:
    """For files that were read as one log, such as those of an archive."""
    training, tests = ([name for name in file_names if word in Path(name).name.lower()] for word in ("train", "test"))
    if training and set(tests) - set(training):
        raise HetroFairError(
            f"{training[0]} and {tests[0]} look like parts of a split, which would be lost. Unpack them if need be, "
            "and give TRAINING_FILE --test=FILE; or join them with --split=random."
        )


def _dataset_folder(source: Table) -> Path | None:
    """Return the source's folder, if it is a dataset that `convert` or `prepare` wrote."""
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if isinstance(paths, pd.DataFrame) or len(paths) != 1 or atomic.read_manifest(Path(paths[0])) is None:
        return None
    return Path(paths[0]).resolve()


def categories_of_dataset(source: Table) -> pd.DataFrame | None:
    folder = _dataset_folder(source)
    if folder is None or not (path := folder / f"{folder.name}.item").is_file():
        return None
    return atomic.read_part(path)


def _parts_of_dataset(folder: Path) -> dict[str, pd.DataFrame]:
    """Its files have escaped ids, so they are read here."""
    paths = {part: folder / f"{folder.name}.{part}.inter" for part in atomic.PARTS}
    paths |= {atomic.NAMED_TEST + name: path for name, path in atomic.named_test_files(folder).items()}
    return {part: atomic.read_part(path) for part, path in paths.items() if path.is_file()}


def _parts_in(source: Table, member: str | None) -> Mapping[str, Table]:
    if member is None and (folder := _dataset_folder(source)):
        return _parts_of_dataset(folder)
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
    if splits_anew:
        return SplitFiles(_joined(list(parts.values())), named_tests=given.named_tests)
    named = {part.removeprefix(atomic.NAMED_TEST): parts[part] for part in parts if part not in atomic.PARTS}
    named_tests = checked_named_tests(named | given.named_tests)
    valid = parts.get("valid") if given.valid is None else given.valid
    test = parts.get("test") if given.test is None else given.test
    if test is None:
        raise HetroFairError(
            f"The files hold the parts {some(parts)}, and none is just `test`. "
            "Name the main test with --test=FILE, or split anew with --split=random."
        )
    return SplitFiles(parts["train"], valid, test, named_tests)
