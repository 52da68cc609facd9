import json
from pathlib import Path

import numpy as np
import pytest

import recbole_hetrofair as hetrofair


@pytest.fixture
def foreign(quick):
    """A run, and its vectors as another library would save them: in another order, with nothing of ours."""
    result = hetrofair.run(**quick)
    hetrofair.export(result["checkpoint"], "ours.npz")
    with np.load("ours.npz") as file:
        return result, {key: file[key][::-1] for key in ("user_ids", "item_ids", "user_vectors", "item_vectors")}


@pytest.fixture
def audit_flags(quick):
    return "audit", "--embeddings=theirs.npz", "--dataset=planted", f"--data_path={quick['data_path']}"


@pytest.mark.parametrize(
    "settings",
    [{"seed": 5}, {"protocol": "paper"}, {"preset": "fast"}, *({"model": name} for name in ("PC", "BPR", "LightGCN"))],
)
def test_the_audit_of_an_export_equals_the_run(quick, cli, settings):
    result = hetrofair.run(**quick, **settings)
    cli("export", f"--checkpoint={result['checkpoint']}", "--output=v.npz")
    printed = cli("audit", "--embeddings=v.npz", f"--data_path={quick['data_path']}", "--result_file=audit.json")
    audited = json.loads(Path("audit.json").read_text())["test_result"]
    assert {key: audited[key] for key in result["test_result"]} == result["test_result"]
    assert all(key in printed for key in ("headndcg@20", "tailndcg@20", "coverage@20", "gini@20"))


def test_data_frames_go_both_ways(quick):
    result = hetrofair.run(**quick)
    audited = hetrofair.audit(embeddings=hetrofair.export(result["checkpoint"]), data_path=quick["data_path"])
    assert audited["value"]["pru"] == result["test_result"]["pru"]


def test_rows_are_matched_by_id(foreign, audit_flags, cli):
    np.savez("theirs.npz", **foreign[1])
    assert f"{foreign[0]['test_result']['ndcg@20']:.4f}" in cli(*audit_flags)


def test_missing_ids_are_named(foreign, audit_flags, cli, refusal):
    arrays = foreign[1]
    np.savez("theirs.npz", **{key: rows[1:] for key, rows in arrays.items()})
    said = refusal(*audit_flags)
    assert f"1 users have no vector: '{arrays['user_ids'][0]}'" in said
    assert f"1 items have no vector: '{arrays['item_ids'][0]}'" in said
    assert "ndcg@20" in cli(*audit_flags, "--allow_missing")


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("user_ids", lambda ids: ids.astype(object), "pickled objects are never loaded"),
        ("user_ids", lambda ids: np.r_[ids[:-1], ids[:1]], "several vectors"),
        ("item_ids", lambda ids: ids[1:], "one row for each"),
        ("item_vectors", lambda rows: rows[:, 1:], "differ in size"),
        ("item_vectors", lambda rows: rows * np.nan, "NaN"),
    ],
)
def test_bad_embeddings_are_refused(foreign, audit_flags, refusal, key, change, message):
    np.savez("theirs.npz", **foreign[1] | {key: change(foreign[1][key])})
    assert message in refusal(*audit_flags)


def test_export_says_where_dot_products_cannot_rank_as_the_model(quick, refusal):
    blended = hetrofair.run(**quick, blend_weight=0.5)["checkpoint"]
    assert "--model_only" in refusal("export", f"--checkpoint={blended}", "--output=v.npz")
    assert hetrofair.export(blended, model_only=True).shape == (200, 2 + 16)
    ease = hetrofair.run("EASE", "planted", data_path=quick["data_path"])["checkpoint"]
    assert "does not rank by dot products" in refusal("export", f"--checkpoint={ease}", "--output=v.npz")
    assert not Path("v.npz").exists()
