"""Applying every part of the plugin. This runs once, when RecBole is loaded."""

from recbole_hetrofair.plugin import (
    compatibility,
    config,
    datasets,
    devices,
    loaders,
    metrics,
    registration,
    sequences,
    training,
)


def install() -> None:
    parts = compatibility, registration, metrics, config, devices, datasets, sequences, loaders, training
    for part in parts:
        part.install()
