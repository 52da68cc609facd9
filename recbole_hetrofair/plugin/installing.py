"""Applying every part of the plugin. This runs once, when RecBole is loaded."""

from recbole_hetrofair.plugin import compatibility, config, datasets, loaders, registration, training


def install() -> None:
    for part in (compatibility, registration, config, datasets, loaders, training):
        part.install()
