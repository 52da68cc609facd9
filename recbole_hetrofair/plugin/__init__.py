"""All registration with RecBole, and every compatibility patch with its reason."""

import recbole  # noqa: F401  # installs the plugin, which must not find a module of this package half-run
