"""One default run alone, and two at once on the same cores. It compares their training, without the start-up."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

_RUN = [sys.executable, "-m", "recbole_hetrofair", "run", "-d", "amazon-health", "--epochs=15", "--tensorboard=false"]


def _slowest(runs: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.json") for number in range(runs)]
        commands = ([*_RUN, f"--checkpoint_dir={folder}", f"--result_file={file}"] for file in files)
        for process in [
            subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for words in commands
        ]:
            process.wait()
        return max(json.loads(file.read_text())["timings"]["total_seconds"] for file in files)


def main() -> None:
    rounds = [(_slowest(1), _slowest(2)) for _ in range(3)]
    alone, together = map(statistics.median, zip(*rounds, strict=True))
    print(f"alone {alone:.1f} s, side by side {together:.1f} s; ratio {together / alone:.2f}")


if __name__ == "__main__":
    main()
