"""All registration with RecBole, and every compatibility patch with its reason."""

from recbole_hetrofair.plugin import compatibility, config, datasets, loaders, registration, training


def install() -> None:
    for part in (compatibility, registration, config, datasets, loaders, training):
        part.install()
