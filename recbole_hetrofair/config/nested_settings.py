"""Checks within RecBole's settings that are mappings. RecBole passes over any key there that it does not know."""

from collections.abc import Mapping, Sequence
from typing import Any

from recbole.utils import EvaluatorType

from recbole_hetrofair.core.common.errors import HetroFairError, check_count, unknown
from recbole_hetrofair.core.common.interfaces import RunConfig

_KNOWN_KEYS: dict[tuple[str, ...], Sequence[str]] = {
    ("train_neg_sample_args",): ("distribution", "sample_num", "alpha", "dynamic", "candidate_num"),
    ("eval_args",): ("split", "order", "group_by", "mode"),
    ("eval_args", "split"): ("RS", "LS"),
    ("eval_args", "mode"): ("valid", "test"),
    ("clip_grad_norm",): ("max_norm", "norm_type", "error_if_nonfinite", "foreach"),
}


def check_nested_keys(values: Mapping[str, Any]) -> None:
    for path, known in _KNOWN_KEYS.items():
        inner: Any = values
        for step in path:
            inner = inner.get(step) if isinstance(inner, Mapping) else None
        for key in inner if isinstance(inner, Mapping) else ():
            if key not in known:
                raise unknown(f"key of {'.'.join(path)}", str(key), known)


def check_sampling_and_mode(config: RunConfig) -> None:
    """On the finished config, where RecBole has filled in its defaults."""
    sampling = config["train_neg_sample_args"]
    if sampling["distribution"] != "none":
        check_count("sample_num of train_neg_sample_args", sampling["sample_num"])
    if sampling["dynamic"] and not (isinstance(sampling["candidate_num"], int) and sampling["candidate_num"] > 0):
        raise HetroFairError(
            "Dynamic negative sampling picks the hardest of several candidates. "
            "Say how many in train_neg_sample_args, as in candidate_num: 5."
        )
    if config["eval_type"] == EvaluatorType.RANKING and "labeled" in config["eval_args"]["mode"].values():
        raise HetroFairError(
            f"{config['metrics'][0]} needs a ranking, and mode: labeled in eval_args ranks nothing. "
            "Use mode: full, or metrics such as AUC."
        )
