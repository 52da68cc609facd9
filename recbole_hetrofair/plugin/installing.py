"""Applying every part of the plugin. This runs once, when RecBole is loaded."""

from recbole_hetrofair.plugin import compatibility, config, datasets, loaders, registration, sequences, training


def install() -> None:
    for part in (compatibility, registration, config, datasets, sequences, loaders, training):
        part.install()
