"""A user who was excluded from a model file stays so in every later fit and refresh, until --include_users lifts it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.flags import warn_of_idle_flag
from recbole_hetrofair.core.common.settings import texts_of
from recbole_hetrofair.core.data.twin_ids import KnownIds


@dataclass(frozen=True)
class Exclusions:
    given: list[str]  # by this command's --exclude_users
    lifted: list[str]  # by its --include_users
    users: list[str]  # all who are excluded now

    @classmethod
    def of(cls, remembered: Sequence[str], exclude_users: Any, include_users: Any) -> "Exclusions":
        given = [] if exclude_users is None else texts_of(exclude_users)
        lifted = [] if include_users is None else texts_of(include_users)
        if both := sorted(set(given).intersection(lifted)):
            raise HetroFairError(f"Both --exclude_users and --include_users name {some(both)}. Keep one.")
        if never_excluded := sorted(set(lifted).difference(remembered)):
            KnownIds(remembered, "user").refuse_misspelt(never_excluded, "--include_users")
            warn_of_idle_flag("include_users", f"on {some(never_excluded)}, whom the model file does not exclude")
        still_excluded = set(remembered).difference(lifted)
        return cls(given, lifted, users=sorted(still_excluded.union(given)))

    def as_reading(self) -> dict[str, Any]:
        """Return the entry for the flags that a model file remembers."""
        return {"exclude_users": self.users} if self.users else {}

    def refuse_in_dataset(self, user_ids: Iterable[str]) -> None:
        if present := sorted(set(self.users).intersection(user_ids)):
            raise HetroFairError(
                f"The model file excludes {some(present)}, and the dataset has them. Convert it again with "
                "--exclude_users, or name them in --include_users."
            )
