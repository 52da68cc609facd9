"""Replaying the training step as a CUDA graph, since launching its kernels one by one takes longer than they run.

A replay repeats the device's work and none of Python's, and nothing notices if that changes the result. So only
our own models are captured, and those whose class allows it.
"""

import functools
import gc
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from recbole.data.interaction import Interaction
from torch import Tensor

from recbole_hetrofair.config.user_code import is_users
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Model, RunConfig
from recbole_hetrofair.core.runtime import devices
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.training.steps import scales_gradients

logger = logging.getLogger(__name__)

Step = Callable[[Interaction], None]
Columns = dict[str, Tensor]

# The first steps may wait only because they copy the graph to the device, or compile.
_STEPS_WATCHED = 3
_WAIT_WARNING = "called a synchronizing CUDA operation"


def _is_vouched_for(part: object) -> bool | None:
    """A user's class must say so itself: its parent cannot vouch for the code that it adds. None for any other."""
    users_classes = [each for each in type(part).__mro__ if is_users(each.__module__)]
    return bool(vars(users_classes[0]).get("can_be_captured")) if users_classes else None


def allows_capture(model: Model) -> bool:
    if not isinstance(model, GraphRecommender):
        return bool(_is_vouched_for(model))
    return all(_is_vouched_for(part) is not False for part in (model, *model.loss_parts))


def make_capturable(optimizer: torch.optim.Optimizer) -> None:
    """Have the optimiser count its steps on the GPU, if it can. Captured or not, it then computes the same.

    The flag stays out of the optimiser's stored state: with it, AdamW and RMSprop could not resume on a CPU.
    """
    if "capturable" not in optimizer.defaults:
        return

    def with_flag(state: dict[str, Any], capturable: bool) -> dict[str, Any]:
        return state | {"param_groups": [group | {"capturable": capturable} for group in state["param_groups"]]}

    for group in optimizer.param_groups:
        group["capturable"] = True
    optimizer.register_state_dict_post_hook(lambda _, state: with_flag(state, False))
    optimizer.register_load_state_dict_pre_hook(lambda _, state: with_flag(state, True))
    # Each epoch's first step, and its short last one, are not captured.
    warnings.filterwarnings("ignore", "This instance was constructed with capturable=True")


def should_capture(config: RunConfig, model: Model, optimizer: torch.optim.Optimizer) -> bool:
    if not (config["capture_steps"] and devices.is_gpu(config["device"]) and allows_capture(model)):
        return False
    if not all(group.get("capturable") for group in optimizer.param_groups):
        return False
    # Plain PyTorch spends its time in the kernels, and a capture would hold its large chunks twice.
    if isinstance(model, GraphRecommender) and model.implementation != "triton":
        return False
    # The scaler decides in Python whether to step, and dynamic sampling scores with the model between the steps.
    return not scales_gradients(config) and not config["train_neg_sample_args"].get("dynamic")


def _waits_for_device(call: Callable[[], None]) -> bool:
    """Make the call, and tell whether the host waited for the GPU in it. Other warnings are passed on."""
    mode_before = torch.cuda.get_sync_debug_mode()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", f".*{_WAIT_WARNING}")
        warnings.filterwarnings("ignore", ".*Synchronization debug mode is a prototype")
        torch.cuda.set_sync_debug_mode("warn")
        try:
            call()
        finally:
            torch.cuda.set_sync_debug_mode(mode_before)
    others = [warning for warning in caught if _WAIT_WARNING not in str(warning.message)]
    for warning in others:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    return len(others) < len(caught)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Collecting an earlier run's CUDA graph would spoil a capture."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class CapturedSteps:
    """Each epoch captures anew, so whatever Python changes between epochs takes effect."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._stream = torch.cuda.Stream(device)  # the default stream cannot be captured
        self._graph: torch.cuda.CUDAGraph | None = None
        self._has_told_of_waiting = False
        self.replays = 0

    def step_through(self, batches: Iterable[Interaction], step: Step) -> None:
        """Take an epoch's steps on batches from the host."""
        callers_stream = torch.cuda.current_stream(self._device)
        self._stream.wait_stream(callers_stream)
        try:
            with torch.cuda.device(self._device), torch.cuda.stream(self._stream):
                # From pinned memory a copy does not wait, so the host draws the next batch while the GPU works.
                pinned = ({field: batch[field].pin_memory() for field in batch.columns} for batch in batches)
                inputs = self._watch_first_steps(pinned, step)
                self._replay_the_rest(pinned, step, inputs)
        finally:
            callers_stream.wait_stream(self._stream)

    def _on_device(self, columns: Columns) -> Interaction:
        return Interaction({field: column.to(self._device, non_blocking=True) for field, column in columns.items()})

    def _watch_first_steps(self, batches: Iterator[Columns], step: Step) -> Interaction | None:
        """Step until one step does not wait, and return its batch. None if each of the first few waits.

        A step that waits cannot be captured, and a failed capture leaves PyTorch's generator broken.
        """
        for number, columns in enumerate(batches, start=1):
            batch = self._on_device(columns)
            if not _waits_for_device(functools.partial(step, batch)):
                return batch
            if number == _STEPS_WATCHED:
                if not self._has_told_of_waiting:
                    logger.info("The model's step waits for the GPU, so it is not captured.")
                self._has_told_of_waiting = True
                break
        return None

    def _replay_the_rest(self, batches: Iterator[Columns], step: Step, inputs: Interaction | None) -> None:
        """The graph reads each batch from `inputs`. One of another length, such as the last, runs as it is."""
        graph = None
        for columns in batches:
            if inputs is None or any(inputs[field].shape != column.shape for field, column in columns.items()):
                step(self._on_device(columns))
                continue
            graph = graph or self._capture(step, inputs)
            for field, column in columns.items():
                inputs[field].copy_(column, non_blocking=True)
            graph.replay()
            self.replays += 1

    def _capture(self, step: Step, batch: Interaction) -> torch.cuda.CUDAGraph:
        """This records the step without taking it. The new graph reuses the memory of the last epoch's."""
        graph = torch.cuda.CUDAGraph()
        pool = None if self._graph is None else self._graph.pool()
        if pool is None:
            torch.cuda.empty_cache()  # a graph cannot use the cached memory, nor free it while it is captured
        try:
            with _no_garbage_collection():
                graph.capture_begin(pool=pool, capture_error_mode="thread_local")
                try:
                    step(batch)
                finally:
                    graph.capture_end()
        except RuntimeError as error:
            reason = str(error.__context__ or error).partition("\n")[0]
            raise HetroFairError(f"The step cannot be captured: {reason}. Add --capture_steps=false.") from error
        self._graph = graph
        return graph
