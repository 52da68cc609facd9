"""Triton's kernels, in its interpreter, against plain PyTorch; and which back end a run gets."""

import json
import os
import subprocess
import sys

import pytest
import stand_in_device
import torch
from helpers import TESTS, flags, needs_interpreter, slow

from recbole_hetrofair.core.graph import backends

pytest.importorskip("triton")

from recbole_hetrofair.core.graph.gpu import comparison, rules, segments

CPU = torch.device("cpu")
every_rule = pytest.mark.parametrize("rule", comparison.ALL_RULES.values(), ids=comparison.ALL_RULES)


@pytest.fixture
def short_segments(monkeypatch):
    """So that a graph of a dozen nodes has long rows, and a segment takes several turns of a warp."""
    monkeypatch.setattr(segments, "SEGMENT_LENGTH", 3)
    monkeypatch.setattr(segments, "_CELLS_AT_ONCE", 16)


@needs_interpreter
@every_rule
@pytest.mark.usefixtures("short_segments")
@pytest.mark.parametrize(
    ("size", "n_layers", "at_all_nodes"), [(6, 2, False), (4, 1, True), (5, 0, False), (5, 0, True)]
)
def test_values_and_gradients_equal_plain_pytorch(rule, size, n_layers, at_all_nodes):
    graph = comparison.awkward_graph()
    assert graph.degree.min() == 0
    assert graph.degree.max() >= 2 * segments.SEGMENT_LENGTH
    assert comparison.largest_error(rule, graph, CPU, size, n_layers, at_all_nodes) < 1e-5


@needs_interpreter
def test_a_row_longer_than_a_real_segment():
    graph = comparison.awkward_graph()
    assert len(segments.segments_of(graph, CPU).long_rows) == 1
    assert comparison.largest_error(comparison.ALL_RULES["linear"], graph, CPU, 24, 1, at_all_nodes=True) < 1e-5


@needs_interpreter
@pytest.mark.usefixtures("short_segments")
def test_a_w_of_zeros_gets_a_gradient():
    graph, weights = comparison.awkward_graph(), torch.zeros(1, 4, requires_grad=True)
    h = torch.rand(graph.n_nodes, 4, generator=torch.Generator().manual_seed(0))
    rules.fair_attention_mean(graph, h, weights, 0.6, True, None).sum().backward()
    assert weights.grad.abs().min() > 0


@pytest.mark.parametrize("capability", [slow("75"), slow("86"), "90"])
def test_each_kernel_compiles_for_turing_ampere_and_hopper(capability):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    command = [sys.executable, TESTS / "core" / "graph" / "compile_kernels.py", capability]
    compiled = json.loads(subprocess.check_output(command, env=environment | {"TRITON_CACHE_DIR": "cache"}))
    kernels = {"_join", "_product", "_attend", "_aggregate", "_unit_rows"}
    kernels |= {"_attend_backward", "_aggregate_backward", "_unit_rows_backward"}
    assert compiled[capability].keys() == kernels
    assert all(size > 1000 for size in compiled[capability].values())


def auto_on_the_stand_in():
    with stand_in_device.in_use(auto_takes_triton=True):
        rows = torch.zeros(3, 4).to(stand_in_device.KIND)
        return {backends.choose_backend(rows, "auto") for _ in range(2)}


@needs_interpreter
@pytest.mark.usefixtures("short_segments")
class TestAutoOnAGpu:
    def test_it_takes_the_kernels_and_leaves_the_generator_alone(self, caplog):
        state = torch.get_rng_state()
        with torch.no_grad():
            assert auto_on_the_stand_in() == {"triton"}
        assert torch.equal(torch.get_rng_state(), state)
        assert not caplog.text

    @pytest.mark.parametrize("factor", [1.001, float("nan")])
    def test_a_wrong_kernel_is_noticed_once(self, monkeypatch, caplog, factor):
        right = rules.linear_mean
        monkeypatch.setattr(rules, "linear_mean", lambda *arguments: factor * right(*arguments))
        assert auto_on_the_stand_in() == {"torch"}
        assert caplog.text.count("linear layer differs from plain PyTorch") == 1

    def test_a_kernel_that_fails_is_named(self, monkeypatch, caplog):
        def fail(*arguments):
            raise RuntimeError("Failed to find C compiler")

        monkeypatch.setattr(rules, "linear_mean", fail)
        assert auto_on_the_stand_in() == {"torch"}
        assert "C compiler), so the graph's layers run on plain PyTorch" in caplog.text

    def test_without_triton_it_says_so(self, monkeypatch, caplog):
        monkeypatch.setattr(backends, "_has_triton", lambda: False)
        assert auto_on_the_stand_in() == {"torch"}
        assert "Triton is not installed" in caplog.text


def test_asking_for_kernels_that_cannot_run_is_refused(quick, refusal, monkeypatch):
    command = "run", *flags(quick), "--backend=triton", "--use_gpu=false"
    monkeypatch.setattr("recbole_hetrofair.core.graph.gpu.rows.is_interpreted", lambda: False)
    assert "TRITON_INTERPRET=1" in refusal(*command)
    monkeypatch.setattr(backends, "_has_triton", lambda: False)
    assert "needs the package triton" in refusal(*command)
