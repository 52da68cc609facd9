"""Feeds `convert` damaged files of every form. Run `python tests/core/data/fuzz_readers.py [SECONDS] [FIRST_SEED]`."""

import contextlib
import faulthandler
import itertools
import logging
import random
import sys
import tempfile
import time
import traceback
from pathlib import Path

from forms import FORMATS, PACKINGS

import recbole_hetrofair as hetrofair

HEADER = ["user_id", "item_id", "rating", "timestamp"]
ROWS = [[f"u{n % 3}", n, n % 5 + 0.5, f"2024-01-{n + 1:02}"] for n in range(12)]
FILES = [
    *(write(HEADER, ROWS) for write in FORMATS.values()),
    b"0 5 6 7 8\n1 5\n2 3 9\n",
    b"1\t2\t3\t4\n" * 3 + b"1\t5\t3\t4\n",
]
PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t,;"\\{}[]:|#\0\xe9\xff 019/-.e'),
    b"::",
    b"user",
    b"\n\n",
    b"9" * 400,
    b"null",
]
FLAGS = [
    *({"user_column": 1, "item_column": 2}, {"user_column": 2}, {"min_rating": 1}, {"split": "temporal"}),
    *({"skip_bad_rows": True}, {"header": True}, {"header": False}, {"format": "lightgcn"}, {"format": "json"}),
    *({"skip_lines": 2}, {"separator": "::"}, {"quoting": "backslash"}, {"time_column": 4}, {"split_at": "2024-01-05"}),
]
SECONDS_FOR_A_FILE = 30


def damaged(content, generator):
    for _ in range(generator.choice([0, 1, 1, 2, 5, 20])):
        start = generator.randrange(len(content) + 1)
        stop = start + generator.choice([0, 0, 1, 1, 1, 4, 40, 10**6])
        content = (
            content[:start] + generator.choice([*PIECES, b"", generator.randbytes(1), content[:50]]) + content[stop:]
        )
    return content


def main(seconds=600, first_seed=0):
    logging.disable(logging.CRITICAL)
    end, counts = time.monotonic() + seconds, {"read": 0, "refused": 0, "FAILED": 0}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first_seed)):
            generator = random.Random(seed)
            content = damaged(generator.choice(FILES), generator)
            if generator.random() < 0.3:
                content = damaged(generator.choice(list(PACKINGS.values()))(content), generator)
            Path("log").write_bytes(content)
            flags = {
                key: value for flag in generator.sample(FLAGS, generator.randrange(4)) for key, value in flag.items()
            }
            faulthandler.dump_traceback_later(SECONDS_FOR_A_FILE, exit=True)
            try:
                facts = hetrofair.convert("log", "d", overwrite=True, **flags).attrs
                rows = facts["train"] + facts["test"] + sum(facts["lines"].values())
                assert facts["lines_read"] + facts["further_rows"] == rows
                counts["read"] += 1
            except hetrofair.HetroFairError:
                counts["refused"] += 1
            except Exception:
                counts["FAILED"] += 1
                print(f"seed {seed}, {flags}: {content[:100]!r}\n{traceback.format_exc(-2)}")
    faulthandler.cancel_dump_traceback_later()
    print(counts)
    return counts["FAILED"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
