"""A search's own record of its trials, written as each one ends.

Ray's snapshots are periodic, so after a kill they would repeat trials that had finished.
"""

import json
from pathlib import Path
from typing import Any

from recbole_hetrofair.config.own_models import SOURCE_KEYS
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import check_version, write_text
from recbole_hetrofair.runs.result_files import as_json

FORMAT = "hetrofair-search"
FORMAT_VERSION = 1

Trial = dict[str, Any]


class Ledger:
    def __init__(self, folder: Path, identity: dict[str, Any], grace_period: int | None) -> None:
        """`grace_period` is the number of epochs after which this search may prune a trial; None if it may not."""
        self._grace_period = grace_period
        self._path = folder / "trials.json"
        self._identity = as_json(identity)
        self.trials: list[Trial] = []
        if self._path.exists():
            self._load()

    def _load(self) -> None:
        try:
            stored = json.loads(self._path.read_bytes())
            version, identity, trials = stored["format_version"], stored["identity"], stored["trials"]
        except (ValueError, KeyError, TypeError) as error:
            raise HetroFairError(f"{self._path} is damaged. Remove it to start the search again.") from error
        check_version(self._path, version, FORMAT_VERSION)
        if changed := [key for key, value in identity.items() if self._identity.get(key) != value]:
            if any(identity["settings"].get(key) != self._identity["settings"].get(key) for key in SOURCE_KEYS):
                changed = ["source code of the model or its losses"]
            raise HetroFairError(
                f"{self._path.parent} holds a search with other {' and '.join(changed)}. Choose another --output."
            )
        self.trials = list(filter(self._is_finished, trials))

    def _is_finished(self, trial: Trial) -> bool:
        if trial["status"] == "pruned":
            return self._grace_period is not None and trial["epochs_trained"] >= self._grace_period
        return trial["status"] != "failed"  # a failure may have been the machine's, so it gets another try

    @property
    def scored(self) -> list[Trial]:
        return [trial for trial in self.trials if trial["status"] != "failed"]

    def add(self, trial: Trial) -> None:
        self.trials.append(as_json(trial))
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "identity": self._identity,
            "trials": self.trials,
        }
        write_text(self._path, json.dumps(content, indent=1) + "\n")
