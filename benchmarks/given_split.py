"""`convert` of a split's folder, against one file with the same interactions, as whole processes on one thread."""

import argparse
import statistics
import tempfile
from pathlib import Path

from benchmarks.convert import write_log
from benchmarks.measuring import hetrofair_process


def _write_parts(log: Path, folder: Path) -> None:
    header, *lines = log.read_text().splitlines(keepends=True)
    tenth = len(lines) // 10
    folder.mkdir()
    for part, own_lines in (
        ("test", lines[:tenth]),
        ("valid", lines[tenth : 2 * tenth]),
        ("train", lines[2 * tenth :]),
    ):
        (folder / f"{part}.csv").write_text(header + "".join(own_lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        sources = {"one file": Path(work, "log.csv"), "a given split": Path(work, "split")}
        write_log(sources["one file"], arguments.rows)
        _write_parts(*sources.values())
        seconds: dict[str, list[float]] = {name: [] for name in sources}
        for _ in range(arguments.rounds):
            for name, source in sources.items():
                words = "convert", source, "--name=log", "--overwrite", f"--data_path={work}"
                seconds[name].append(hetrofair_process(*words, threads=1)[0])
    for name, rounds in seconds.items():
        print(f"{name}: {statistics.median(rounds):.2f} s")


if __name__ == "__main__":
    main()
