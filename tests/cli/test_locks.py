"""Writers of one file take turns, and wait for no lock that their caller holds."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from recbole_hetrofair.core.common.files import replacing, write_text

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("locked", [".", "out.txt"])
def test_a_write_ends_while_its_caller_holds_a_lock(locked):
    Path("out.txt").touch()
    descriptor = os.open(locked, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    writer = threading.Thread(target=write_text, args=[Path("out.txt").absolute(), "new"], daemon=True)
    writer.start()
    writer.join(10)
    written = Path("out.txt").read_text()
    os.close(descriptor)
    assert written == "new"
    assert os.listdir() == ["out.txt"]


def test_no_writer_comes_between_anothers_check_and_its_replacing():
    counter = Path("count")
    counter.write_text("0")

    def add_one(_):
        with replacing(counter, last_check=lambda: partial.write_text(str(int(counter.read_text()) + 1))) as partial:
            pass

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(60)))
    assert counter.read_text() == "60"
