"""Importing this package registers its models, datasets and metrics with RecBole."""

from recbole_hetrofair import plugin
from recbole_hetrofair.data.paper import prepare
from recbole_hetrofair.errors import HetroFairError
from recbole_hetrofair.experiments.run import run
from recbole_hetrofair.experiments.study import study
from recbole_hetrofair.version import __version__

plugin.install()
