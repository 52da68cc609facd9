"""The flags of a search."""

from typing import Literal

from pydantic import ConfigDict, Field

from recbole_hetrofair.core.common.settings import Settings

DEFAULT_SAMPLES = 20
MOST_RUNS = 10_000  # trials of a search, or cells of a study


class SearchOptions(Settings):
    model_config = ConfigDict(strict=False)

    searcher: Literal["grid", "random", "optuna"] = Field("random", description="how points are chosen")
    num_samples: int | None = Field(
        None, gt=0, le=MOST_RUNS, description=f"trials; {DEFAULT_SAMPLES}, or the whole grid"
    )
    scheduler: Literal["asha", "none"] = Field("asha", description="asha stops weak trials early")
    grace_period: int = Field(20, gt=0, description="epochs before ASHA may stop a trial")
    max_pru: float | None = Field(None, ge=0, le=1, description="cap on the absolute validation PRU")
    max_pri: float | None = Field(None, ge=0, le=1, description="cap on the absolute validation PRI")
    ray_address: str | None = Field(None, description="a cluster's address; by default a local Ray is started")
    gpus_per_trial: float | None = Field(None, ge=0, description="GPUs for each trial; by default one, if Ray has any")
