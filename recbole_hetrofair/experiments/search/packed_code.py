"""A user's own model and metrics, on their way to Ray's workers."""

import sys
from dataclasses import dataclass

from recbole_hetrofair.config.own_models import OwnModel, resolve_model
from recbole_hetrofair.config.user_code import user_modules
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.evaluation.own_metrics import OWN_METRICS, register_metric


@dataclass(frozen=True)
class PackedCode:
    """Classes travel by value: a worker may lack their files, and an edit must not reach a running search."""

    content: bytes

    @classmethod
    def of(cls, model: str | OwnModel) -> "PackedCode":
        from ray import cloudpickle

        metrics = list(OWN_METRICS.values())
        classes = [model.model_class, *metrics] if isinstance(model, OwnModel) else metrics
        names = {name for user_class in classes for name in user_modules(user_class)}
        modules = [sys.modules[name] for name in names - cloudpickle.cloudpickle.list_registry_pickle_by_value()]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cls(cloudpickle.dumps((model, metrics)))
        except Exception as error:  # pickling can fail in any way
            raise HetroFairError(
                f"Your model or metric cannot be sent to Ray's workers: {error}. "
                "Create that object inside a method, and not at the top of the file."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def unpack(self) -> str | OwnModel:
        """Make the model and the metrics known to this process, and return the model."""
        from ray import cloudpickle

        model, metrics = cloudpickle.loads(self.content)
        for metric in metrics:
            register_metric(metric)
        return resolve_model(model)
