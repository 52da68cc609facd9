"""What a trial, or a study's cell, needs on Ray: cores, GPUs, and the user's own code."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from recbole.utils import ModelType

from recbole_hetrofair.config.devices import visible_gpus_for, wants_gpu
from recbole_hetrofair.config.neighbours import by_plain_names
from recbole_hetrofair.config.own_losses import RECEIVED, OwnLoss, resolve_loss
from recbole_hetrofair.config.own_models import OwnModel, resolve_model
from recbole_hetrofair.config.user_code import user_modules
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.ray_runtime import environment, ray_session
from recbole_hetrofair.core.runtime.devices import release_gpu_memory, sharing_gpu
from recbole_hetrofair.evaluation.own_metrics import OWN_METRICS, register_metric


@contextmanager
def ray_for_jobs(address: str | None, config: RunConfig) -> Iterator[None]:
    """A local Ray gets every GPU that this process sees, or those that `gpu_id` names."""
    release_gpu_memory()
    with environment(visible_gpus_for(config)), ray_session(address):
        yield


def gpus_for(config: RunConfig, asked: float | None) -> float:
    """What the user asked for, and otherwise one GPU if Ray has any and the job would train on it."""
    import ray

    if asked is not None:
        return asked
    is_solved = config["MODEL_TYPE"] == ModelType.TRADITIONAL
    trains_on_gpu = wants_gpu(config) and not is_solved and config["backend"] != "fused"
    return 1 if trains_on_gpu and ray.cluster_resources().get("GPU") else 0


def resources_for(cpus: int, gpus: float = 0, gpu_flag: str = "--gpus_per_trial") -> dict[str, float]:
    """Refuse what no node can give: Ray would wait for it for ever."""
    import ray

    wanted = {"CPU": float(cpus), **({"GPU": gpus} if gpus else {})}
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    # A head without CPUs is usual where an autoscaler adds the workers.
    if any(node.get("CPU") for node in nodes) and not any(
        all(n.get(k, 0) >= v for k, v in wanted.items()) for n in nodes
    ):
        raise HetroFairError(f"No Ray node has {wanted} for one job. Lower --threads or {gpu_flag}.")
    return wanted


@contextmanager
def job_device(reserved_gpus: float) -> Iterator[dict[str, Any]]:
    """Within a job. Yields the settings under which it takes the GPU that Ray gave it, or else the CPU."""
    if not reserved_gpus:  # Ray leaves every GPU visible to such a job
        yield {"gpu_id": None, "use_gpu": False}
        return
    try:
        with sharing_gpu(reserved_gpus):
            yield {"gpu_id": None}  # Ray shows the job only its own GPU
    finally:
        release_gpu_memory()


@dataclass(frozen=True)
class PackedCode:
    """A user's own model, losses and metrics, on their way to Ray's workers.

    Classes travel by value: a worker may lack their files, and an edit must not reach a running search.
    """

    content: bytes

    @classmethod
    def of(cls, model: str | OwnModel, losses: Mapping[str, OwnLoss]) -> "PackedCode":
        """`losses` are by the references that the jobs' settings have for them."""
        from ray import cloudpickle

        metrics = list(OWN_METRICS.values())
        classes = [*metrics, *(loss.loss_class for loss in losses.values())]
        if isinstance(model, OwnModel):
            classes.append(model.model_class)
        names = {name for user_class in classes for name in user_modules(user_class)}
        modules = [sys.modules[name] for name in names - cloudpickle.cloudpickle.list_registry_pickle_by_value()]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cls(cloudpickle.dumps((model, metrics, losses, by_plain_names(sorted(names)))))
        except Exception as error:  # pickling can fail in any way
            raise HetroFairError(
                f"Your model, loss or metric cannot be sent to Ray's workers: {error}. "
                "Create that object inside a method, and not at the top of the file."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def unpack(self) -> str | OwnModel:
        """Make the user's code known to this process, and return the model."""
        from ray import cloudpickle

        model, metrics, losses, neighbours = cloudpickle.loads(self.content)
        sys.modules.update(neighbours)  # for imports inside a method
        RECEIVED.update(losses)
        for loss in losses.values():
            resolve_loss("loss_type", loss)
        for metric in metrics:
            register_metric(metric)
        return resolve_model(model)
