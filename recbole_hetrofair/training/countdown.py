"""How long a training goes on at least."""

import math

_MINUTE = 60
_HOUR = 3600


def _duration(seconds: float) -> str:
    """Rounded down, since it is a lower bound."""
    if seconds < 2 * _MINUTE:
        return f"{int(seconds)} s"
    if seconds < _HOUR:
        return f"{int(seconds // _MINUTE)} min"
    return f"{int(seconds // _HOUR)} h {int(seconds % _HOUR // _MINUTE)} min"


class Countdown:
    """Goes by the quickest epoch and validation so far, since the first ones also compile and fill caches."""

    def __init__(self) -> None:
        self._epoch_seconds = math.inf
        self._validation_seconds = math.inf
        self._epochs_timed = 0

    def add_epoch(self, seconds: float) -> None:
        self._epoch_seconds = min(self._epoch_seconds, seconds)
        self._epochs_timed += 1

    def add_validation(self, seconds: float) -> None:
        self._validation_seconds = min(self._validation_seconds, seconds)

    def time_left(self, epochs: int, validations: int = 0) -> str:
        """The end of a line of progress. It is empty until two epochs are timed, and with under a second left."""
        if self._epochs_timed < 2:
            return ""
        seconds = epochs * self._epoch_seconds
        if math.isfinite(self._validation_seconds):
            seconds += validations * self._validation_seconds
        return f"  at least {_duration(seconds)} left" if seconds >= 1 else ""
