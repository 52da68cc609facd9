"""The `hetrofair` command."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from recbole_hetrofair.cli import commands
from recbole_hetrofair.cli.arguments import parse
from recbole_hetrofair.common.errors import HetroFairError

_INTERRUPTED = 130
_TRACEBACK_VARIABLE = "HETROFAIR_TRACEBACK"
_HOW_TO_GO_ON = {
    "run": "If its checkpoint has been written, the run goes on with --resume=CHECKPOINT.",
    "serve": "The server has stopped.",
    **dict.fromkeys(("tune", "study", "fit"), "The same command goes on where this one stopped."),
}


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


@contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """Ctrl-C within a library's import can surface as any error, so the signal itself is noted."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield received
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _message(error: BaseException) -> str:
    if isinstance(error, HetroFairError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror or str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use less data or a smaller model."
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]} ({_TRACEBACK_VARIABLE}=1 shows where)"


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    command = ""
    with _noting_interrupts() as interrupts:
        try:
            command, arguments = parse(argv)
            _log_to_stderr(arguments.get("state", "INFO"))
            getattr(commands, command.replace("-", "_"))(**arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as `head`, has what it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (Exception, KeyboardInterrupt) as error:
            if interrupts or isinstance(error, KeyboardInterrupt):
                print("Interrupted.", _HOW_TO_GO_ON.get(command, "Nothing was half-written."), file=sys.stderr)
                return _INTERRUPTED
            if os.environ.get(_TRACEBACK_VARIABLE) and not isinstance(error, HetroFairError):
                raise
            print(f"error: {_message(error)}", file=sys.stderr)
            return 1
    return 0
