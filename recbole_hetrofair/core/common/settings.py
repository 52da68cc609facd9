"""Typed, validated views of a RecBole config. Defaults live in properties/, not here."""

from collections.abc import Iterable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.core.common.spreadsheets import comma_list


def explain(error: ValidationError) -> str:
    first = error.errors()[0]
    name, reason = (
        ".".join(str(part) for part in first["loc"] if "constrained" not in str(part)),
        first["msg"].removeprefix("Value error, "),
    )
    if first["type"] == "missing":
        return f"{name} is missing."
    if first["type"] == "extra_forbidden":
        return f"{name} is not a known key."
    return f"{name}={first['input']!r} is refused: {reason[0].lower()}{reason[1:]}." if name else f"{reason}."


class Settings(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @classmethod
    def read(cls, config: Lookup) -> Self:
        try:
            return cls.model_validate({name: config[name] for name in cls.model_fields if name in config})
        except ValidationError as error:
            raise HetroFairError(explain(error)) from None


def texts_of(values: Any) -> list[str]:
    """From a list, one value, or text with commas between its entries, quoted as in CSV where one holds a comma."""
    if not isinstance(values, str):
        return list(map(str, values)) if isinstance(values, Iterable) else [str(values)]
    return comma_list(values)
