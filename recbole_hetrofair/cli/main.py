"""The `hetrofair` command."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from recbole_hetrofair.cli import commands, console
from recbole_hetrofair.cli.arguments import explain_unknown_setting, parse
from recbole_hetrofair.cli.files import check_files
from recbole_hetrofair.common.errors import HetroFairError, UnknownName
from recbole_hetrofair.common.flags import warn_of_idle_flags

_INTERRUPTED = 130
_TRACEBACK_VARIABLE = "HETROFAIR_TRACEBACK"
_CALM_COMMANDS = ("fit", "refresh")
_HOW_TO_GO_ON = {
    "run": "If its checkpoint has been written, the run goes on with --resume=CHECKPOINT.",
    "serve": "The server has stopped.",
    **dict.fromkeys(("tune", "study", "fit"), "The same command goes on where this one stopped."),
}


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


def _execute(command: str, arguments: dict[str, Any]) -> None:
    if command != "refresh":  # only its model file knows which flags have an effect
        warn_of_idle_flags(command, arguments)
    check_files(command, arguments)
    try:
        getattr(commands, command.replace("-", "_"))(**arguments)
    except UnknownName as error:
        is_typed = error.kind == "setting" and error.name in arguments
        raise (is_typed and explain_unknown_setting(command, error.name)) or error from None


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    command = ""
    with _noting_interrupts() as interrupts:
        try:
            stderr = console.attach()
            command, arguments = parse(argv)
            is_calm = command in _CALM_COMMANDS and not arguments.get("verbose")
            console.set_level(stderr, arguments.get("state", "INFO"), is_calm)
            _execute(command, arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as `head`, has what it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (Exception, KeyboardInterrupt) as error:
            console.clear_progress()
            if interrupts or isinstance(error, KeyboardInterrupt):
                print("Interrupted.", _HOW_TO_GO_ON.get(command, "Nothing was half-written."), file=sys.stderr)
                return _INTERRUPTED
            if os.environ.get(_TRACEBACK_VARIABLE) and not isinstance(error, HetroFairError):
                raise
            print(f"error: {_message(error)}", file=sys.stderr)
            return 1
    return 0
