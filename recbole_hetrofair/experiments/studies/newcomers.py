"""A researcher's method beside those of a study, on their terms: a model, or losses on a backbone."""

from dataclasses import dataclass

from recbole_hetrofair.config.names import model_name
from recbole_hetrofair.config.own_losses import LossChoice, OwnLoss, resolve_loss
from recbole_hetrofair.config.own_models import ModelChoice, OwnModel, resolve_model
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.experiments.studies.study_file import StudyFile, Variant


@dataclass(frozen=True)
class Newcomers:
    model: ModelChoice | None = None
    loss: LossChoice | None = None
    aux_loss: LossChoice | None = None
    backbone: str | None = None

    def variants(self, study: StudyFile) -> list[Variant]:
        has_loss = self.loss is not None or self.aux_loss is not None
        if has_loss != (self.backbone is not None):
            raise HetroFairError("--add_loss and --add_aux_loss go with --backbone, as in --backbone=MF. Give both.")
        variants = [] if self.model is None else [self._model(study, self.model)]
        return variants if self.backbone is None else [*variants, self._losses_on(study, self.backbone)]

    @staticmethod
    def _model(study: StudyFile, choice: ModelChoice) -> Variant:
        model = resolve_model(choice)
        if not isinstance(model, OwnModel):
            raise HetroFairError("A study takes `models`, not `model`, unless that is your own: FILE.py:CLASS.")
        return Variant(model=model, space=model.search_space if study.tune else {})

    def _losses_on(self, study: StudyFile, backbone: str) -> Variant:
        """The backbone's entry in the study, if it has one, with these losses and their spaces."""
        entries = {variant.name.lower(): variant for variant in study.models}
        entry = entries.get(backbone.lower()) or Variant(model=model_name(backbone))
        settings = dict(entry.settings)
        space = dict(entry.space)
        names = []
        for key, choice in (("loss_type", self.loss), ("aux_loss", self.aux_loss)):
            if choice is None:
                continue
            loss = resolve_loss(key, choice)
            settings[key] = loss if key == "loss_type" else [loss]
            names.append(loss.name if isinstance(loss, OwnLoss) else loss)
            if isinstance(loss, OwnLoss) and study.tuning_of(entry):
                space |= loss.search_space
        label = f"{' + '.join(names)} on {entry.name}"
        return entry.model_copy(update={"label": label, "settings": settings, "space": space})
