"""A split that comes as files is kept, and the built-in ones have their published counts."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, QUICK, build, planted_log, read_pairs, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair.evaluation.collector import pairs_of


def pairs(table):
    return sorted(zip(table["user_id"], table["item_id"], strict=True))


@pytest.fixture
def parts():
    log = planted_log()
    place = log.groupby("user_id").cumcount()
    return {
        "train": log[place < 13],
        "valid": log[place.between(13, 14)],
        "test": log[place.between(15, 16)],
        "ood": log[place > 16],
    }


def write_folder(files):
    for name, table in files.items():
        path = Path("split", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(path, index=False)
    return "split"


@pytest.mark.parametrize(
    "names",
    [
        ("train.csv", "valid.csv", "test.csv", "test_ood.csv"),
        ("shop.TRAIN.csv", "shop.val.csv", "shop.Test.csv", "shop.test-ood.csv"),
        ("train.csv.gz", "dev.csv.gz", "test.csv.gz", "test_ood.csv.gz"),
        ("train_set.csv", "valid_set.csv", "test_set.csv", "test_ood.csv"),
        ("trainset.csv", "validset.csv", "testset.csv", "test_ood.csv"),
        ("train/train.csv", "dev/dev.csv", "test/test.csv", "test_ood.csv"),
        ("train-00-of-01.csv", "dev-00-of-01.csv", "test-00-of-01.csv", "test_ood-00-of-01.csv"),
        ("train/part-0.csv", "validation/part-0.csv", "test/part-0.csv", "test_ood.csv"),
    ],
)
def test_a_folder_of_parts_converts_as_that_split(parts, names):
    hetrofair.convert(write_folder(dict(zip(names, parts.values(), strict=True))), "mine")
    for part, table in zip(("train", "valid", "test", "test_ood"), parts.values(), strict=True):
        assert sorted(read_part("mine", part)) == pairs(table)


def test_flags_give_the_same_split_and_a_run_validates_on_it(parts, cli):
    write_folder({f"{letter}.csv": table for letter, table in zip("abcd", parts.values(), strict=True)})
    files = "split/a.csv", "--valid=split/b.csv", "--test=split/c.csv"
    printed = cli("convert", *files, "--named_test=ood=split/d.csv", "--named_test=again=split/c.csv", "--name=mine")
    assert "1040 training, 160 validation and 160 test" in printed
    assert sorted(read_part("mine", "test_again")) == pairs(parts["test"])
    _, data, _ = build("MF", dataset="mine")
    user_ids, item_ids = data.ids()
    users, items = pairs_of(data.valid.dataset)
    assert sorted(zip(user_ids[users], item_ids[items], strict=True)) == pairs(parts["valid"])


def test_an_explicit_split_splits_anew(parts):
    folder = write_folder({"train.csv": parts["train"], "test.csv": parts["test"]})
    hetrofair.convert(folder, "mine", split="random")
    assert read_pairs("mine") == pairs(pd.concat([parts["train"], parts["test"]]))
    assert sorted(read_part("mine", "test")) != pairs(parts["test"])


def test_a_dataset_of_ours_converts_to_itself(parts):
    odd = {part: table.replace({"u1": " a\tb"}) for part, table in parts.items()}
    hetrofair.convert(
        odd["train"], "one", valid=odd["valid"], test=odd["test"], named_test={"ood": odd["ood"]}, id_spaces="keep"
    )
    hetrofair.convert("datasets/one", "two", id_spaces="keep")
    for part in ("train", "valid", "test", "test_ood"):
        assert read_part("two", part) == read_part("one", part)


@pytest.mark.parametrize("flags", [{}, {"benchmark_filename": "train,valid,test"}])
def test_a_validation_file_put_into_a_converted_folder_is_used_and_survives(parts, flags):
    hetrofair.convert(parts["train"], "mine", test=parts["test"])
    path = Path("datasets/mine/mine.valid.inter")
    parts["valid"].to_csv(path, sep="\t", index=False, header=["user_id:token", "item_id:token"])
    _, data, _ = build("MF", dataset="mine", **flags)
    assert (len(data.train.dataset), len(data.valid.dataset)) == (len(parts["train"]), len(parts["valid"]))
    with pytest.raises(hetrofair.HetroFairError, match="is left as it is"):
        hetrofair.convert(parts["train"], "mine", overwrite=True)
    assert path.is_file()


def test_a_pair_in_two_parts_stays_in_the_earlier_and_is_counted(parts):
    valid = pd.concat([parts["valid"], parts["train"][:3]])
    test = pd.concat([parts["test"], parts["train"][:5], parts["valid"][:2]])
    steps = hetrofair.convert(parts["train"], "mine", valid=valid, test=test)
    assert steps.set_index("step")["removed"]["held-out pairs that an earlier part has"] == 10
    for part in ("train", "valid", "test"):
        assert sorted(read_part("mine", part)) == pairs(parts[part])


@pytest.mark.parametrize(
    ("names", "flags", "message"),
    [
        (("a_train.csv", "a_test.csv", "b_train.csv", "b_test.csv"), [], "several splits"),
        (("train.csv", "valid.csv", "test_a.csv", "test_b.csv"), [], "none is just `test`"),
        (("train.csv", "valid.csv", "test_1.csv", "test_2.csv"), [], "none is just `test`"),
        (("train_1.csv", "test_1.csv", "train_2.csv", "test_2.csv"), [], "several splits"),
        (("mytrain.csv", "mytest.csv", "c.csv", "d.csv"), [], "look like parts of a split"),
        (("a.csv", "b.csv", "c.csv", "d.csv"), ["--valid=split/b.csv"], "Add --test"),
        (("a.csv", "b.csv", "c.csv", "d.csv"), ["--named_test=split/b.csv"], "NAME=FILE"),
        (("a.csv", "b.csv", "c.csv", "d.csv"), ["--named_test=../x=split/b.csv"], "cannot name a test"),
        (("a.csv", "b.csv", "c.csv", "d.csv"), ["--named_test=x=split/b.csv", "--named_test=X=split/c.csv"], "Two"),
    ],
)
def test_an_unclear_split_is_refused(parts, refusal, names, flags, message):
    write_folder(dict(zip(names, parts.values(), strict=True)))
    assert message in refusal("convert", "split", "--name=mine", *flags)
    assert not Path("datasets/mine").exists()


def test_parts_in_an_archive_are_not_joined_in_silence(parts, refusal):
    shutil.make_archive("split", "zip", write_folder({"train.csv": parts["train"], "test.csv": parts["test"]}))
    assert "look like parts of a split" in refusal("convert", "split.zip", "--member=*.csv", "--name=mine")


def test_sampled_negatives_are_no_test(parts):
    files = {"ml.train.csv": parts["train"], "ml.test.csv": parts["test"], "ml.test.negative.csv": parts["ood"]}
    assert hetrofair.convert(write_folder(files), "mine").attrs["named_tests"] == {}


def test_converting_a_dataset_again_keeps_its_interactions_categories_and_order_in_time(refusal):
    log = planted_log().assign(timestamp=lambda log: 1e9 + log.index)
    meta = pd.DataFrame({"item_id": ["i1", "i2"], "category": ["tea", "shoes"]})
    hetrofair.convert(log, "balanced", split="balanced", meta=meta)
    hetrofair.convert("datasets/balanced", "temporal", split="temporal")
    hetrofair.convert("datasets/temporal", "copy")
    assert read_pairs("copy") == pairs(log)
    assert "i2\tshoes" in Path("datasets/copy/copy.item").read_text()
    assert "only one split" in refusal("run", "--dataset=copy", "--split_seed=1")


def test_the_files_of_a_split_share_one_layout():
    facts = hetrofair.convert(FAULTS / "fixed-size-test", "mine").attrs
    assert (facts["train"], facts["test"]) == (150, 60)


def test_a_users_own_folder_is_taken_for_a_published_name(parts):
    hetrofair.convert(parts["train"], "coat", test=parts["test"])
    assert hetrofair.stats("coat")["users"] == 80


@pytest.fixture
def published(paper_source):
    if not (paper_source / "published").is_dir():
        pytest.skip("HETROFAIR_DATA_SOURCE lacks the published splits")
    return paper_source / "published"


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("adressa", {"users": 13485, "items": 744, "train": 113345, "test": 2976}),
        ("google-balanced", {"users": 28943, "items": 8035, "train": 210387, "valid": 32140, "test": 64280}),
        ("gowalla-balanced", {"users": 43457, "items": 15294, "train": 497753, "valid": 76470, "test": 152940}),
        ("coat", {"users": 290, "items": 295, "train": 1905, "test": 769}),
    ],
)
def test_the_published_counts(published, name, counts):
    assert json.loads((hetrofair.prepare(name) / "hetrofair.json").read_text())["counts"] == counts


def test_a_changed_pickle_is_not_opened(published):
    copy = Path("copy/published/Mult-BiW/data/google/google.npy")
    copy.parent.mkdir(parents=True)
    copy.write_bytes((published / "Mult-BiW/data/google/google.npy").read_bytes() + b" ")
    with pytest.raises(hetrofair.HetroFairError, match="checksum"):
        hetrofair.prepare("google-balanced", data_source="copy")


def test_the_published_files_convert_to_the_built_in_datasets(published):
    hetrofair.convert(published / "MACR/data/addressa", "news")
    matrices = published / "AutoDebias/datasets/coat"
    hetrofair.convert(matrices / "train.ascii", "coats", test=matrices / "test.ascii", min_rating=4)
    for name, built_in in (("news", "adressa"), ("coats", "coat")):
        hetrofair.prepare(built_in)
        for part in ("train", "test"):
            assert sorted(read_part(name, part)) == sorted(read_part(built_in, part))


@pytest.mark.parametrize("is_converted", [False, True])
def test_a_balanced_test_gets_a_balanced_validation_set(published, is_converted):
    if is_converted:
        shutil.copytree(published / "MACR/data/addressa", "files")
        hetrofair.convert("files", "news")
    _, data, _ = build("MF", dataset="news" if is_converted else "adressa", **QUICK)
    train, valid = (np.bincount(pairs_of(part.dataset)[1], minlength=745) for part in (data.train, data.valid))
    assert (valid == np.minimum(valid.max(), (train + valid) // 2)).all()
    assert valid.sum() == pytest.approx(2976, rel=0.15)
