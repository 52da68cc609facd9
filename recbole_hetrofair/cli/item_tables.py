"""The tables of items that a command may be given: --items_file, --allow and --deny."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from recbole_hetrofair.cli.grammar import PLAIN_FILE_FLAGS
from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.flags import SIDE_TABLES, split_side_options, warn_of_idle_flag

if TYPE_CHECKING:
    from recbole_hetrofair.core.data.side_tables import ItemTable

logger = logging.getLogger(__name__)

_SIDES = ("items", "allow", "deny")
_EXAMPLE_IDS = 3


class ItemTables:
    def __init__(self, arguments: dict[str, Any], has_log: bool) -> None:
        """Remove the tables' flags from `arguments`. Without a log, plain flags such as --sheet describe them too."""
        self._paths = {side: arguments.pop(SIDE_TABLES[side]) for side in _SIDES if SIDE_TABLES[side] in arguments}
        self._own_flags = {side: split_side_options(side, arguments) for side in _SIDES}
        self._plain_flags = {name: arguments[name] for name in PLAIN_FILE_FLAGS if name in arguments}
        self._deny_user_column = arguments.pop("deny_user_column", None)
        self._has_log = has_log

    def warn_if_idle(self) -> None:
        if not self._paths and not self._has_log:
            for flag in self._plain_flags:
                warn_of_idle_flag(flag, "where no table is read")

    def _read(self, side: str, path: str, column: str | None) -> "ItemTable":
        from recbole_hetrofair.core.data.readers.options import ReadOptions
        from recbole_hetrofair.core.data.side_tables import SideTable

        inherited_flags = {} if self._has_log else self._plain_flags
        table_flags = {**inherited_flags, **self._own_flags[side], "item_column": column}
        return SideTable.of(side, path, ReadOptions.read(self._plain_flags), table_flags).read_items()

    def _read_list(self, side: str, path: str) -> "ItemTable":
        """Return a table of --allow or --deny. Unless it has a flag for its ids' column, --items_column is tried."""
        from recbole_hetrofair.core.data.readers.columns import NoItemColumn, position

        own_column = self._own_flags[side].get("item_column")
        items_column = self._own_flags["items"].get("item_column")
        is_only_for_items_file = "items" in self._paths and position(items_column) is not None
        if own_column is None and items_column is not None and not is_only_for_items_file:
            try:
                return self._read(side, path, items_column)
            except NoItemColumn:
                pass
        return self._read(side, path, own_column)

    def _lists(self, side: str) -> Iterator[tuple[str, "ItemTable"]]:
        for path in self._paths[side]:
            table = self._read_list(side, path).unguarded(self._deny_user_column)
            if not table.rows:
                logger.warning("%s, the file of --%s, holds no item.", path, side)
            yield path, table

    def allowed(self) -> list[str] | None:
        """Return the ids in all files of --allow, or None if that flag is not given."""
        if "allow" not in self._paths:
            return None
        ids = [row[0] for _, table in self._lists("allow") for row in table.rows]
        if not ids:
            logger.warning("No item is allowed, so every list is empty.")
        return ids

    def denied_by_user(self) -> dict[str | None, list[str]] | None:
        """Return the ids in all files of --deny, by user. Those without a user come under None."""
        if "deny" not in self._paths:
            return None
        denied = defaultdict(list)
        for path, table in self._lists("deny"):
            users = table.users(path, self._deny_user_column, self._plain_flags.get("id_spaces"))
            for user, row in zip(users, table.rows, strict=True):
                denied[user].append(row[0])
        return denied

    def items(self) -> "ItemTable | None":
        if "items" not in self._paths:
            return None
        return self._read("items", self._paths["items"], self._own_flags["items"].get("item_column"))

    def columns_to_show(self) -> "ItemTable | None":
        table = self.items()
        if table is not None and not table.names:
            raise HetroFairError(f"{self._paths['items']} has no header, or no column besides the item's. Add them.")
        return table


def titles_of(table: "ItemTable | None") -> Mapping[str, str]:
    """Return titles by item id. They come from the first column if none looks like a title."""
    if table is None or not table.names:
        return {}
    from recbole_hetrofair.production.catalog.columns import columns_of, find_title

    rows = table.rows[::-1]  # an item's first row counts
    columns = columns_of(table.names, rows)
    title_column = find_title(columns.values()) or columns[table.names[0]]
    item_ids = [row[0] for row in rows]
    return dict(zip(item_ids, title_column.labels(), strict=True))


def warn_if_unmatched(table: "ItemTable | None", item_ids: Collection[str]) -> None:
    """Warn if the model has none of the table's ids, which may then have been taken from the wrong column."""
    known = set(item_ids)
    if table is None or not known or any(row[0] in known for row in table.rows):
        return
    remedy = "If another column holds the ids, name it with --items_column."
    for place, name in enumerate(table.names, 1):
        if any(isinstance(row[place], str) and row[place] in known for row in table.rows):
            remedy = f"Its column {name!r} has some, so add --items_column={name}"
            break
    examples = some(row[0] for row in table.rows[:_EXAMPLE_IDS])
    logger.warning(
        "The model has none of the ids of --items_file, such as %s, so no title is shown. %s", examples, remedy
    )
