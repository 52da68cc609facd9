"""Those of RecBole's general models that have a trainer of their own, in our loop."""

from typing import Any

import torch
from recbole.trainer import trainer as original

from recbole_hetrofair.training.loop import TrainingBatches
from recbole_hetrofair.training.steps import EpochLoss
from recbole_hetrofair.training.trainer import ResumableTrainer


class RecVAETrainer(original.RecVAETrainer, ResumableTrainer):
    """It trains the encoder and the decoder in turn, each with its own optimizer."""

    def _optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {"optimizer": self.optimizer_decoder, "encoder_optimizer": self.optimizer_encoder}


class NCLTrainer(ResumableTrainer):
    """It clusters the embeddings again every `m_step` epochs."""

    def _train_epoch(
        self, train_data: TrainingBatches, epoch_idx: int, loss_func: Any = None, show_progress: bool = False
    ) -> EpochLoss:
        if epoch_idx % self.config["m_step"] == 0:
            self.model.e_step()
        return original.NCLTrainer._train_epoch(self, train_data, epoch_idx, loss_func, show_progress)


# By RecBole's trainer. RaCT's last stage is an ordinary training, and our commands refuse its others.
OUR_TRAINERS: dict[type, type[ResumableTrainer]] = {
    original.Trainer: ResumableTrainer,
    original.TraditionalTrainer: ResumableTrainer,
    original.RaCTTrainer: ResumableTrainer,
    original.RecVAETrainer: RecVAETrainer,
    original.NCLTrainer: NCLTrainer,
}
