"""Rank collection and metric classes."""

import recbole  # noqa: F401  # installs the plugin, which must not find a module of this package half-run
