"""`hetrofair --help` against the import of PyTorch, each as a whole process."""

import sys
from pathlib import Path

from benchmarks.measuring import command, median_seconds


def main() -> None:
    calls = {
        "hetrofair --help": command(Path(sys.executable).with_name("hetrofair"), "--help"),
        "import torch": command(sys.executable, "-c", "import torch"),
    }
    ours, torch = median_seconds(calls, 7).values()
    print(f"hetrofair --help {ours:.3f} s, import torch {torch:.3f} s; ratio {ours / torch:.2f}")


if __name__ == "__main__":
    main()
