"""A cell's settings come in layers: the study's, the model's, the grid's and the command's."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from recbole_hetrofair.config.files import config_file_list, read_config_files


@dataclass(frozen=True)
class Layer:
    """The files stay apart from the settings, since a file may hold keys of other models."""

    files: tuple[Path, ...]
    settings: dict[str, Any]  # these override the files

    @classmethod
    def of(cls, settings: Mapping[str, Any], folder: Path, config_files: object = None) -> Self:
        """Files are named by `config_files` and by that key of the settings, relative to `folder`."""
        own = dict(settings)
        files = config_file_list(config_files, folder) + config_file_list(own.pop("config_files", None), folder)
        return cls(tuple(files), own)

    def in_files(self) -> dict[str, Any]:
        return read_config_files(self.files)

    def all_keys(self) -> set[str]:
        return self.in_files().keys() | self.settings.keys()

    def overridden_by(self, stronger: "Layer") -> "Layer":
        replaced = stronger.all_keys()
        kept = {key: value for key, value in self.settings.items() if key not in replaced}
        return Layer(self.files + stronger.files, kept | stronger.settings)
