"""The LightGCN line format: `user item item ...`."""

from collections.abc import Sequence

from recbole_hetrofair.data.readers.source import Records, Source
from recbole_hetrofair.errors import HetroFairError


def looks_like_lightgcn(source: Source, sample: Sequence[str]) -> bool:
    """Rows of three or four numbers could as well be user, item, rating and time, so those need more evidence."""
    rows = [row for line in sample if (row := line.split())]
    widths, users = {len(row) for row in rows}, [row[0] for row in rows]
    if not all(token.isdigit() for row in rows for token in row):
        plain = not any(mark in line for line in sample for mark in ",;|\t")
        return plain and len(widths) > 2 and len(set(users)) == len(users) and ".txt" in source.path.name.lower()
    if max(widths) <= 2:
        return max(widths) == 2
    counted = all(user.isdecimal() and len(user) < 19 for user in users) and [
        int(user) - int(users[0]) for user in users
    ] == list(range(len(users)))
    return counted or (len(set(users)) == len(users) and (len(widths) > 1 or max(widths) > 4))


def read_lightgcn(source: Source, roles: Sequence[str]) -> Records:
    for role in roles:
        if role not in ("user", "item"):
            raise HetroFairError(
                f"{source.name} is in the LightGCN format, which has no {role}. Drop the option that needs one."
            )
    for number, line in enumerate(source.lines(), 1):
        tokens = line.split()
        for item in tokens[1:]:
            yield number, (tokens[0], item)
