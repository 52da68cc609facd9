"""What to do about ids that are not UTF-8."""

import re
from collections.abc import Iterable

import charset_normalizer

_UNDECODED = re.compile("[\ud800-\udfff]")
# Western text has accented letters and a few signs among ASCII, and no long runs of them.
_WESTERN = re.compile("(?:[\0-\x7f]|[À-ÖØ-öø-ÿŒœŠšŽž€’‘“”–—…°µ£®™©´ºª«»\xa0]{1,2}(?![^\0-\x7f]))*")


def is_undecoded(text: str) -> bool:
    return not text.isascii() and bool(_UNDECODED.search(text))


def _as_bytes(text: str) -> bytes:
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:  # half of a surrogate pair, escaped in JSON
        return b"\x81"


def is_western(texts: Iterable[str]) -> bool:
    """Whether texts that failed as UTF-8 all read as Windows-1252, with no valid UTF-8 among them."""
    foreign = [text for text in texts if not text.isascii()]
    readings = [_as_bytes(text).decode("cp1252", "replace") for text in foreign]
    latin = any(re.search("[A-Za-z]{2}", reading) for reading in readings)
    return latin and all(map(is_undecoded, foreign)) and all(map(_WESTERN.fullmatch, readings))


def guess(texts: Iterable[str]) -> str:
    undecoded = [_as_bytes(text) for text in texts if is_undecoded(text)][:1000]
    best = charset_normalizer.from_bytes(b"\n".join(undecoded)).best()
    return best.encoding if best else "cp1252"
