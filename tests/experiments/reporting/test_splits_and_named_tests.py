"""Reports of repeated splits and of named tests, from edited copies of a stored result."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from scipy import stats

import recbole_hetrofair as hetrofair
from recbole_hetrofair.experiments.reporting.grouping import compare
from recbole_hetrofair.experiments.reporting.plots import plots

(STORED,) = (ROOT / "results" / "tuned").glob("amazon-beauty_PopGo_seed-2021*")
NDCG = "ndcg@20"


def write_result(label, ndcg, split=None, seed=1, settings=None, searched=(), **entries):
    result = json.loads(STORED.read_text()) | {"seed": seed}
    result["test_result"][NDCG] = ndcg
    result["settings"] |= {"split_seed": split, "valid_seed": None} | (settings or {})
    result["study"] |= {"label": label, "searched": searched}
    result |= entries
    Path("results").mkdir(exist_ok=True)
    Path("results", f"{len(list(Path('results').iterdir()))}.json").write_text(json.dumps(result))
    return result


def report(metrics="NDCG"):
    """Return the lines of the CSV file, and the texts of the Markdown, HTML and LaTeX files."""
    folder = hetrofair.report("results", figures=[], metrics=metrics)
    names = ("tables.csv", "tables.md", "report.html", "tables.tex")
    table, *texts = ((folder / name).read_text(encoding="utf-8") for name in names)
    return list(csv.DictReader(table.splitlines())), texts


def test_splits_count_equally_and_are_tested_in_pairs():
    baseline = [0.1, 0.2, 0.3]
    ours = [0.15, 0.251, 0.352]
    for split in range(3):
        write_result("LightGCN", baseline[split], split)
        write_result("ours", ours[split] + (0.01 if split == 0 else 0), split)
    write_result("ours", ours[0] - 0.01, split=0, seed=2)
    (_, line), texts = report()
    assert float(line["mean"]) == pytest.approx(np.mean(ours))
    assert float(line["deviation"]) == pytest.approx(np.std(ours, ddof=1), rel=1e-5)
    assert float(line["p_value"]) == pytest.approx(stats.ttest_rel(ours, baseline).pvalue, rel=1e-5)
    assert (line["splits"], line["seeds"], line["tested_over"]) == ("0 1 2", "1 2", "splits")
    assert "| ours | 3 × 1 to 2 | **0.2510 ± 0.1010** ‡ |" in texts[0]
    assert r"$^{\ddagger}$" in texts[2]
    for text in texts:
        assert "deviation over splits" in text
        assert "paired t-test" in text
        assert "one seed" not in text


def test_biases_of_opposite_signs_do_not_cancel_within_a_split():
    for split in (1, 2):
        for seed, sign in ((1, 1), (2, -1)):
            write_result("erratic", 0, split, seed, test_result={"pri": 0.3 * sign})
            write_result("steady", 0, split, seed, test_result={"pri": 0.1})
    assert [line["model"] for line in report("PRI")[0] if line["best"] == "true"] == ["steady"]


def test_a_row_that_lacks_a_split_is_neither_ranked_nor_tested():
    for split in (1, 2, 3):
        write_result("LightGCN", 0.1 * split, split)
        write_result("whole", 0.11 * split, split)
    for split in (1, 3):
        write_result("partial", 0.2 * split, split)
    lines, texts = report()
    assert [(line["best"], bool(line["p_value"]), line["trouble"]) for line in lines[1:]] == [
        ("false", False, "lacks split 2"),
        ("true", True, ""),
    ]
    assert all("A model that lacks a split" in text and "diverged" not in text for text in texts)


def test_only_searched_settings_may_differ_between_splits():
    for split in (1, 2):
        write_result("tuned", 0.1, split, settings={"reg_weight": split}, searched=["reg_weight"])
        write_result("fixed", 0.1, split, settings={"reg_weight": split})
    names = [line["model"] for line in report()[0]]
    assert names == ["fixed (reg_weight=1)", "fixed (reg_weight=2)", "tuned"]


@pytest.mark.parametrize("splits", [[1], [1, 2]])
def test_the_datasets_own_split_keeps_its_table_and_the_papers_figures(splits):
    for split in (None, *splits):
        write_result("LightGCN", 0.1, split, protocol="paper")
    lines, (markdown, _, latex) = report()
    assert [bool(line["paper"]) for line in lines] == [True, False]
    own, anew = markdown.split("### ")[1:-1]
    assert "own split" in own
    assert "split anew" in anew
    assert latex.count(r"\caption") == 2


def test_a_named_test_has_its_own_table_with_nothing_of_the_main_test():
    name = "=<b>_&"
    for dataset in ("amazon-beauty", "shop"):
        for seed in (1, 2):
            for label, value in (("LightGCN", 0.5), ("ours", 0.7)):
                write_result(
                    label,
                    0.1,
                    seed=seed,
                    dataset=dataset,
                    protocol="paper",
                    most_popular={NDCG: 0.05},
                    model_alone={"weight": 0.5, "test_result": {NDCG: 0.09}},
                    named_tests={name: {NDCG: value + seed / 1000}},
                    named_test_details={name: {"groups": {"gini@20": value}}},
                )
    lines, (markdown, page, latex) = report(metrics=None)
    named = [line for line in lines if line["dataset"] == f"amazon-beauty, test {name}"]
    assert [(line["model"], line["metric"], line["mean"], line["paper"]) for line in named] == [
        ("LightGCN", NDCG, "0.5015", ""),
        ("LightGCN", "gini@20", "0.5", ""),
        ("ours", NDCG, "0.7015", ""),
        ("ours", "gini@20", "0.7", ""),
    ]
    assert named[2]["tested_over"] == "seeds only"
    assert not named[2]["named_test"].startswith("=")
    assert ["Nothing was chosen on it" in table for table in markdown.split("### ")[1:-1]] == [False, True] * 2
    assert "<b>" not in page + markdown + latex
    assert ["Nothing was chosen on it" in table for table in latex.split(r"\caption")[1:]] == [False, True, True]
    assert re.findall(r"\\label\{(.*?)\}", latex)[0] == "tab:paper-tuned"
    assert {line["metric"] for line in report("Gini")[0] if line["named_test"]} == {"gini@20"}


def test_a_named_test_over_splits_is_averaged_and_adds_no_plot():
    results = {}
    for split in (1, 2):
        results[str(split)] = write_result("ours", 0.1, split, named_tests={"ood": {NDCG: 0.2 * split}})
    assert [line["mean"] for line in report()[0]] == ["0.1", "0.3"]
    main, named = compare(results)
    panels = [[(plot.name, len(plot.figure.axes)) for plot in plots(shown)] for shown in ([main], [main, named])]
    assert panels[0] == panels[1]
