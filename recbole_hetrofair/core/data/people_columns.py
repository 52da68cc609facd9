"""A table of items that may be meant by user, although no user column was recognised in it."""

import re
from collections.abc import Iterable

from recbole_hetrofair.core.common.errors import HetroFairError

_NAME_OF_PEOPLE = re.compile("(?i)user|customer|mail|recipient|subscriber|contact")


def refuse_if_about_people(columns: Iterable[object], remedy: str) -> None:
    for name in filter(_NAME_OF_PEOPLE.search, map(str, columns)):
        raise HetroFairError(f"The column {name!r} may say whom each row is for. {remedy} Otherwise leave it out.")
