"""The flags that settle what a file leaves open."""

import codecs
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, PrivateAttr, field_validator

from recbole_hetrofair.core.common.settings import Settings, texts_of

Format = Literal[
    "csv", "tsv", "json", "jsonl", "parquet", "lightgcn", "matrix", "amazon2014", "amazon2018", "amazon2023"
]
Column = str | int | None
# As in `1 2 3`, `1 2,3`, `1:2 3` or `1:2,3`, and `1,2,3`.
ListMarks = Literal["spaces", "commas", "colon", "csv"]
NO_TIMES = "none"  # as the value of --time_column

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _known_encoding(name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise ValueError("not a text encoding; try cp1252, cp1251 or shift_jis") from None
    return name and codecs.lookup(name).name


Encoding = Annotated[str | None, AfterValidator(_known_encoding)]


@dataclass(frozen=True)
class SharedLayout:
    """A layout that a split's training file shows, and that its smaller files may leave in doubt."""

    kind: ListMarks | Literal["matrix"]
    width: int = 0  # of a matrix


class ReadOptions(Settings):
    model_config = ConfigDict(strict=False, extra="forbid")

    format: Format | None = Field(None, description="the file's format, where detection cannot tell")
    encoding: Encoding = Field(None, description="for text that is not UTF-8, such as cp1252 or utf-16")
    separator: str | None = Field(None, description="up to four characters, such as ::, or tab or space")
    header: bool | None = Field(None, description="whether a table whose columns are given by number has a header")
    quoting: Literal["csv", "none", "backslash"] | None = Field(
        None, description='none reads quotation marks as ordinary text; backslash reads \\" within them'
    )
    user_column: Column = Field(None, description="a name, or a position from 1")
    item_column: Column = Field(None, description="a name, or a position from 1")
    rating_column: Column = Field(None, description="a name, or a position from 1")
    time_column: Column = Field(None, description="a name, a position from 1, or none to do without times")
    event_column: Column = Field(None, description="a name, or a position from 1")
    events: list[str] | None = Field(
        None, min_length=1, description="the kinds of row that count, such as purchase,cart"
    )
    exclude_users: list[str] | None = Field(None, description="ids whose rows are left out, such as that of guests")
    category_column: Column = Field(None, description="in the --meta file: a name, or a position from 1")
    decimal: Literal[".", ","] | None = Field(None, description="the decimal mark, for numbers such as 1,234")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="for dates such as 01/02/2024")
    time_format: str | None = Field(None, description="a strptime pattern, for any other spelling of times")
    id_spaces: Literal["keep", "trim"] | None = Field(None, description="what to do with spaces around an id")
    keep_odd_ids: bool = Field(False, description="take ids such as NULL or 1.2E+11 as typed, however they look")
    member: str | None = Field(None, description="the file to read in an archive or a folder, or a pattern for several")
    sheet: str | None = Field(None, description="the sheet to read in a workbook")
    skip_lines: int | None = Field(None, ge=0, lt=2**31, description="title lines to leave out at the top")
    max_unpacked_gb: float | None = Field(None, gt=0, description="how far a packed file may expand")
    skip_bad_rows: bool = Field(False, description="drop and count broken rows instead of stopping")
    # No flag: `options_for_further_part` sets it.
    _training_layout: SharedLayout | None = PrivateAttr(None)

    @field_validator("events", "exclude_users", mode="before")
    @classmethod
    def _list_of_texts(cls, values: Any) -> list[str] | None:
        return None if values is None else texts_of(values)

    @field_validator("separator")
    @classmethod
    def _short_separator(cls, separator: str | None) -> str | None:
        separator = separator and _SEPARATOR_NAMES.get(separator, separator)
        if separator is not None and (not 1 <= len(separator) <= 4 or set(separator) & set('"\r\n')):
            raise ValueError("give one to four characters, or the word tab or space")
        return separator

    @property
    def is_utf8(self) -> bool:
        return not self.encoding or self.encoding.startswith("utf-8")

    @property
    def training_layout(self) -> SharedLayout | None:
        return self._training_layout

    def column(self, role: str) -> Column:
        return getattr(self, f"{role}_column", None)
