"""RecBole's own models whose figures mislead. We leave them as they are, and say so wherever they are measured."""

import logging

from recbole_hetrofair.common.interfaces import Lookup, RunConfig

logger = logging.getLogger(__name__)

_FLAWS = {
    "Pop": (
        "RecBole's Pop miscounts: it counts an item once in a batch, and sampled negatives too, so its lists are not "
        "the most popular items. `hetrofair audit` gives their true figures."
    ),
    "Random": (
        "RecBole's Random gives one list to all users of a batch, so its exposure is far less even than that of random "
        "lists. --eval_batch_size=1 draws a list for each user."
    ),
    "NGCF": (
        "RecBole's NGCF keeps dropout on in evaluation, so its figures are noisy and do not repeat. "
        "Setting message_dropout=0 avoids that."
    ),
    "GRU4RecKG": (
        "RecBole's GRU4RecKG keeps dropout on in evaluation, so its figures are noisy and do not repeat. "
        "Setting dropout_prob=0 avoids that."
    ),
}
# The value of a setting under which a model is free of its flaw.
_AVOIDED_BY = {"Random": ("eval_batch_size", 1), "NGCF": ("message_dropout", 0), "GRU4RecKG": ("dropout_prob", 0)}


def known_flaw(model: str, settings: Lookup) -> str | None:
    if model in _AVOIDED_BY:
        key, harmless = _AVOIDED_BY[model]
        if key in settings and settings[key] == harmless:
            return None
    return _FLAWS.get(model)


def warn_of_known_flaw(config: RunConfig) -> None:
    """A user's own class of the same name is not RecBole's."""
    is_recboles = config.model_class.__module__.startswith("recbole.")
    if is_recboles and (flaw := known_flaw(config.model_class.__name__, config)):
        logger.warning("%s", flaw)
