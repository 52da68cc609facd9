"""The `hetrofair` command."""

import io
import logging
import os
import sys
from collections.abc import Sequence

from recbole_hetrofair.cli import commands
from recbole_hetrofair.cli.arguments import parse
from recbole_hetrofair.errors import HetroFairError

_INTERRUPTED = 130


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + super().format(record)


def _log_to_stderr(state: str) -> None:
    """Our progress, and only the warnings of RecBole and other libraries."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    level = logging.getLevelNamesMapping().get(state.upper(), logging.INFO)
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler])
    logging.getLogger("recbole_hetrofair").setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command, arguments = parse(argv)
        _log_to_stderr(arguments.get("state", "INFO"))
        getattr(commands, command)(**arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (HetroFairError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(
            "Interrupted. A run goes on with --resume=CHECKPOINT; a search or study with the same command.",
            file=sys.stderr,
        )
        return _INTERRUPTED
    return 0
