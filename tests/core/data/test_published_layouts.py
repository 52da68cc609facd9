"""The layouts in which research datasets ship: lists of items, matrices and NumPy's files."""

import gzip
import pickle
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from recbole_hetrofair import HetroFairError
from recbole_hetrofair.core.data.log_reading import read_log
from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.core.data.readers.reading import options_for_further_part

FAULTS = Path(__file__).parents[2] / "faults"
MATRIX = np.loadtxt(FAULTS / "rating-matrix.ascii", dtype=int)
RATINGS = [(str(user), str(item), MATRIX[user, item]) for user, item in np.argwhere(MATRIX)]
LISTS = [line.replace(":", " ").split() for line in (FAULTS / "colon-lists.txt").read_text().splitlines()]


def written(text, name="log.txt"):
    Path(name).write_text(text)
    return name


def pairs_of(log):
    return [(log.user_ids[user], log.item_ids[item]) for user, item in zip(log.users, log.items, strict=True)]


def pairs(path, **options):
    return pairs_of(read_log(path, ReadOptions(**options)))


def ratings(path, **options):
    log = read_log(path, ReadOptions(**options), with_ratings=True)
    account = log.accounts[0]
    assert account.read + account.further_rows == len(log.users) + account.passed_over.total()
    return [(*pair, rating) for pair, rating in zip(pairs_of(log), log.ratings, strict=True)]


def further_pairs(training, further, **options):
    settings = ReadOptions(**options)
    account = read_log(training, settings).accounts[0]
    return pairs_of(read_log(further, options_for_further_part(settings, account)))


@pytest.mark.parametrize(("after_user", "between"), [(":", " "), (": ", " "), (":", ","), (" : ", ", "), ("\t", ",")])
def test_lists_with_other_marks(after_user, between):
    found = pairs(written("".join(f"{user}{after_user}{between.join(items)}\n" for user, *items in LISTS)))
    assert found == [(user, item) for user, *items in LISTS for item in items]
    assert len(found) == 240


@pytest.mark.parametrize(("user_id", "item_id"), [("shop:{}", "{}"), ("7:{}", "{}"), ("{}:x", "{}"), ("u:{}", "i:{}")])
def test_ids_keep_their_colons(user_id, item_id):
    rows = [[user_id.format(user), *map(item_id.format, items)] for user, *items in LISTS]
    assert pairs(written("\n".join(map(" ".join, rows)))) == [(user, item) for user, *items in rows for item in items]


def test_a_doubtful_colon_needs_a_flag():
    path = written("1:4 5\n2:5 6\n3:6 4\n")
    with pytest.raises(HetroFairError, match="--separator=:"):
        pairs(path)
    assert pairs(path, format="lightgcn", separator=":")[:2] == [("1", "4"), ("1", "5")]
    assert pairs(path, format="lightgcn", separator="space")[0] == ("1:4", "5")


def test_lists_as_csv_keep_spaces_in_ids():
    path = written('ann,Toy Story,"Up, Up"\nbob,Up,\n')
    assert pairs(path, format="lightgcn") == [("ann", "Toy Story"), ("ann", "Up, Up"), ("bob", "Up")]


def test_a_matrix_in_a_workbook():
    pd.DataFrame([[1, 5], [0, 2]]).to_excel("matrix.xlsx", header=False, index=False)
    assert ratings("matrix.xlsx", format="matrix") == [("0", "0", 1), ("0", "1", 5), ("1", "1", 2)]


def test_column_flags_on_lists_are_questioned(caplog):
    path = FAULTS / "fixed-size-test/train.txt"
    with pytest.raises(HetroFairError, match="--format=lightgcn"):
        pairs(path, user_column=1, item_column=2)
    pairs(path, user_column=1, item_column=2, skip_bad_rows=True)
    assert "--format=lightgcn" in caplog.text


@pytest.mark.parametrize(("delimiter", "spelling"), [(" ", "%d"), (",", "%.1f"), ("\t", "%.18e"), (";", "%d")])
def test_a_matrix_as_text(delimiter, spelling):
    np.savetxt("matrix", MATRIX, spelling, delimiter)
    assert ratings("matrix") == RATINGS


def test_a_small_matrix_needs_its_flag():
    path = written("0 5 0\n0 0 0\n3 0 1\n")
    with pytest.raises(HetroFairError, match="--format=matrix"):
        pairs(path)
    assert ratings(path, format="matrix") == [("0", "1", 5), ("2", "0", 3), ("2", "2", 1)]


@pytest.mark.parametrize("labels", [{"header": False}, {"index": False}, {}])
@pytest.mark.parametrize("named", [None, "matrix"])
def test_labels_are_not_taken_for_ratings(labels, named):
    pd.DataFrame(MATRIX).to_csv("matrix", **labels)
    with pytest.raises(HetroFairError, match=r"matrix"):
        pairs("matrix", format=named)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_matrices(kind, monkeypatch):
    monkeypatch.setattr("recbole_hetrofair.core.data.readers.reading.read_records", lambda *_: pytest.fail("by row"))
    sparse.save_npz("matrix.npz", kind(MATRIX))
    assert ratings("matrix.npz") == RATINGS


def test_a_sparse_matrix_is_checked():
    sparse.save_npz("large.npz", sparse.csr_array(np.ones((300, 300))))
    with pytest.raises(HetroFairError, match="--max_unpacked_gb"):
        pairs("large.npz", max_unpacked_gb=1e-4)
    np.savez("wrong.npz", format="csr", shape=[1, 2], data=[1], indices=[9], indptr=[0, 1])
    with pytest.raises(HetroFairError, match="damaged"):
        pairs("wrong.npz")


def test_other_arrays():
    np.save("dense.npy", MATRIX)
    assert ratings("dense.npy") == RATINGS
    np.save("pairs.npy", np.argwhere(MATRIX))
    with pytest.raises(HetroFairError, match=r"shape \(240, 2\)"):
        pairs("pairs.npy")
    np.savez("two.npz", users=[1], items=[2])
    with pytest.raises(HetroFairError, match="NumPy arrays"):
        pairs("two.npz")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("loaded"),)


def test_a_pickle_is_named_and_never_loaded():
    np.save("trap.npy", np.array([Trap()]))
    np.savez("trap.npz", train=np.array([Trap()]), size=1)
    for protocol in range(2, 6):
        for number, pack in enumerate((bytes, gzip.compress, zlib.compress)):
            Path(f"trap{protocol}{number}").write_bytes(pack(pickle.dumps(Trap(), protocol)))
    for path in Path().glob("trap*"):
        with pytest.raises(HetroFairError, match="Python pickle"):
            pairs(path)
    assert not Path("loaded").exists()


@pytest.mark.parametrize("named", [None, "lightgcn"])
def test_a_split_shares_its_layout(named, caplog):
    training = FAULTS / "fixed-size-test/train.txt"
    test = FAULTS / "fixed-size-test/test.txt"
    with pytest.raises(HetroFairError, match="--format=lightgcn"):
        pairs(test)
    assert len(pairs(training)) == 150
    assert len(further_pairs(training, test, format=named)) == 60
    assert not caplog.text
    frame = pd.DataFrame({"user_id": [1], "item_id": [2], "rating": [3]})
    frame.to_parquet("parquet")
    frame.to_json("json", orient="records", lines=True)
    frame.to_csv("table", sep=" ", index=False)
    for path in ("parquet", "json", "table"):
        assert further_pairs(training, path, format=named) == [("1", "2")]


def test_further_parts_of_other_layouts():
    assert further_pairs(FAULTS / "colon-lists.txt", written("1:7\n2:8\n")) == [("1", "7"), ("2", "8")]
    np.savetxt("full", np.ones_like(MATRIX), "%d")
    assert len(further_pairs(FAULTS / "rating-matrix.ascii", "full")) == MATRIX.size
    assert further_pairs(FAULTS / "rating-matrix.ascii", written("1 7\n2 8\n")) == [("1", "7"), ("2", "8")]


def test_two_columns_are_no_evidence_of_lists():
    with pytest.raises(HetroFairError, match="--user_column"):
        further_pairs(written("1 7\n1 8\n2 7\n"), FAULTS / "fixed-size-test/test.txt")
