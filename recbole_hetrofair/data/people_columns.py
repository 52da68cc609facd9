"""A warning for a table of items that may be meant by user, although no user column was recognised in it."""

import logging
import re
from collections.abc import Iterable

logger = logging.getLogger(__name__)

_NAME_OF_PEOPLE = re.compile("(?i)user|customer|mail|recipient|subscriber|contact")


def warn_if_about_people(columns: Iterable[object], remedy: str) -> None:
    for name in filter(_NAME_OF_PEOPLE.search, map(str, columns)):
        logger.warning("The column %r is not taken for users, so its rows count for everybody. %s", name, remedy)
