"""`load_results` on copies of the committed results, which come from every release, as a whole process."""

import argparse
import itertools
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import seconds_of

_PROGRAM = """
import sys, recbole_hetrofair
runs, epochs = recbole_hetrofair.load_results(sys.argv[1])
print(len(runs), "runs,", len(epochs), "epochs, PyTorch imported:", "torch" in sys.modules)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--files", type=int, default=1000)
    arguments = parser.parse_args()
    originals = itertools.cycle(sorted(arguments.folder.rglob("*.json")))
    with tempfile.TemporaryDirectory() as folder:
        for number, original in zip(range(arguments.files), originals, strict=False):
            shutil.copy(original, Path(folder, f"{number}.json"))
        command = [sys.executable, "-c", _PROGRAM, folder]
        seconds = [seconds_of(lambda: subprocess.run(command, check=True)) for _ in range(3)]
    print(f"{statistics.median(seconds):.2f} s")


if __name__ == "__main__":
    main()
