"""TensorBoard's event file, written in the training's own thread.

PyTorch's writer has a thread of its own, which answers a full disk with a traceback and then a hang.
"""

import logging
import os
import time
from collections.abc import Mapping
from pathlib import Path

logger = logging.getLogger(__name__)


class Board:
    """With no folder, or once a write has failed, it logs nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / f"events.out.tfevents.{int(time.time())}.{os.getpid()}"

    def _write(self, summary: object, step: int = 0) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                RecordWriter(file).write(Event(wall_time=time.time(), step=step, summary=summary).SerializeToString())
        except OSError as error:
            logger.warning(
                "Cannot write %s: %s. The run goes on without TensorBoard.", self._path.parent, error.strerror
            )
            self._path = None

    def add_scalar(self, tag: str, value: float, step: int = 0) -> None:
        from torch.utils.tensorboard import summary

        self._write(summary.scalar(tag, value), step)

    def add_hparams(self, settings: Mapping[str, object], metrics: Mapping[str, float]) -> None:
        from torch.utils.tensorboard import summary

        for part in summary.hparams(dict(settings), dict(metrics)):
            self._write(part)
        for tag, value in metrics.items():
            self.add_scalar(tag, value)
