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
from recbole_hetrofair.core.common.errors import HetroFairError, UnknownName
from recbole_hetrofair.core.common.flags import warn_of_idle_flags
from recbole_hetrofair.core.common.user_files import last_users_line

_EXIT_INTERRUPTED = 130
_MAX_MESSAGE_CHARACTERS = 300
_TRACEBACK_VARIABLE = "HETROFAIR_TRACEBACK"
_QUIET_COMMANDS = ("fit", "refresh", "compare")
_HOW_TO_GO_ON = {
    "run": "The same command starts again.",
    "serve": "The server has stopped.",
    **dict.fromkeys(("tune", "study", "fit"), "The same command goes on where this one stopped."),
}


@contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """Yield a list that records each Ctrl-C. Within a library's import, one can surface as any other error."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    is_main_thread = threading.current_thread() is threading.main_thread()
    may_replace_handler = is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if may_replace_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield received
    finally:
        if may_replace_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _how_to_go_on(command: str, interrupt: BaseException) -> str:
    """A run that has written a checkpoint notes its command on the interrupt."""
    notes = getattr(interrupt, "__notes__", []) if command == "run" else []
    return " ".join(notes) or _HOW_TO_GO_ON.get(command, "Nothing was half-written.")


def _message(error: BaseException) -> str:
    if isinstance(error, HetroFairError):
        return str(error)
    if isinstance(error, OSError):
        if error.filename:
            return f"{error.strerror}: {error.filename}"
        return error.strerror or str(error)
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):  # PyTorch's is a RuntimeError
        return "There is not enough memory. Use less data, or lower --embedding_size, --n_layers or a batch size."
    one_line = " ".join(str(error).split())
    where = f"{_TRACEBACK_VARIABLE}=1 shows where"
    if line := last_users_line(error):
        where = f"in {line}; {_TRACEBACK_VARIABLE}=1 shows more"
    return f"{type(error).__name__}: {one_line[:_MAX_MESSAGE_CHARACTERS]} ({where})"


def _execute(command: str, arguments: dict[str, Any]) -> None:
    if command != "refresh":  # only its model file knows which flags have an effect
        warn_of_idle_flags(command, arguments)
    check_files(command, arguments)
    run_command = getattr(commands, command.replace("-", "_"))
    try:
        run_command(**arguments)
    except UnknownName as error:
        is_on_command_line = error.kind == "setting" and error.name in arguments
        clearer_error = explain_unknown_setting(command, error.name) if is_on_command_line else None
        raise clearer_error or error from None


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    command = ""
    with _noting_interrupts() as interrupts:
        try:
            handler = console.attach()
            command, arguments = parse(argv)
            is_quiet = command in _QUIET_COMMANDS and not arguments.get("verbose")
            console.set_level(handler, arguments.get("state", "INFO"), is_quiet)
            _execute(command, arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as `head`, has what it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (Exception, KeyboardInterrupt) as error:
            console.clear_progress()
            if interrupts or isinstance(error, KeyboardInterrupt):
                print("Interrupted.", _how_to_go_on(command, error), file=sys.stderr)
                return _EXIT_INTERRUPTED
            if os.environ.get(_TRACEBACK_VARIABLE) and not isinstance(error, HetroFairError):
                raise
            print(f"error: {_message(error)}", file=sys.stderr)
            return 1
    return 0
