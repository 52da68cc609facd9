"""What `convert` did, in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from recbole_hetrofair.core.common.text_tables import table

_FILES_SHOWN = 5


def _file(account: Mapping[str, Any]) -> list[str]:
    columns = ", ".join(f"{role} = {column}" for role, column in account["columns"].items())
    first = ", ".join(f"{role} {cell!r}" for role, cell in account["first_row"].items())
    broken = [f"  {kind}; first at {line}" for kind, line in account["first_broken"].items()]
    return [f"{account['name']}: {columns}", f"  first row: {first or 'none'}", *broken]


def describe(steps: pd.DataFrame) -> str:
    """What was taken from each file, where every line went, and the steps."""
    facts = steps.attrs
    files = [account for place, account in enumerate(facts["files"]) if place < _FILES_SHOWN or account["first_broken"]]
    lines = [line for account in files for line in _file(account)]
    lines += [f"and {len(facts['files']) - len(files)} more files"] * (len(files) < len(facts["files"]))
    counts = {"lines read": facts["lines_read"]}
    counts |= {"+ further items on those lines": facts["further_rows"]} if facts["further_rows"] else {}
    counts |= {f"- {reason}": count for reason, count in facts["lines"].items() if count}
    counts["= rows kept"] = facts["train"] + facts["test"]
    account = table([{"": name, "count": count} for name, count in counts.items()]).partition("\n")[2]
    return "\n".join([*lines, "", account, "", table(steps.to_dict("records"))])
