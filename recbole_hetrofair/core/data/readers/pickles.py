"""Knowing a pickle by its first bytes. None is ever loaded, since that can run any code."""

import re
import zlib
from contextlib import suppress

from recbole_hetrofair.core.common.errors import HetroFairError

_PICKLE_START = re.compile(rb"\x80[\x02-\x05]")


def is_pickle(start: bytes) -> bool:
    with suppress(zlib.error):  # joblib compresses its pickles with bare zlib
        start = zlib.decompressobj().decompress(start, 2) or start
    return bool(_PICKLE_START.match(start))


def pickle_refusal(name: str) -> HetroFairError:
    return HetroFairError(
        f"{name} holds a Python pickle, which is never loaded, since that can run any code. If you trust it, load it "
        "in Python, and save it as CSV with columns such as user_id and item_id, or with scipy.sparse.save_npz."
    )
