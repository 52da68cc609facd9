"""What a command logs while it runs."""

import logging
import shutil
import time

from recbole_hetrofair.core.common.progress import is_stage

# Where there is no terminal to redraw, a quiet command still shows this often that it is alive.
_HEARTBEAT_SECONDS = 60
_CLEAR_LINE = "\r\x1b[K"


class Console(logging.StreamHandler):
    """Writes log records to standard error, and shows each warning only once.

    With `is_quiet`, only stages and warnings stay on the screen. Any other record is a line of progress, which the next
    one overwrites.
    """

    def __init__(self) -> None:
        super().__init__()
        self.is_quiet = False
        self._shown_warnings: set[str] = set()
        self._shown_at = time.monotonic()
        self._has_progress_line = False

    def clear_progress(self) -> None:
        if self._has_progress_line:
            self.stream.write(_CLEAR_LINE)
            self.stream.flush()
            self._has_progress_line = False

    def _show_progress(self, text: str) -> None:
        first_line, _, _ = text.partition("\n")
        line = "  " + first_line
        if self.stream.isatty():
            width = shutil.get_terminal_size().columns - 1  # a line that wraps could not be cleared
            self.stream.write(_CLEAR_LINE + line[:width])
            self.stream.flush()
            self._has_progress_line = True
        elif time.monotonic() - self._shown_at > _HEARTBEAT_SECONDS:
            self._show(line)

    def _show(self, text: str) -> None:
        self.clear_progress()
        self.stream.write(text + "\n")
        self.stream.flush()
        self._shown_at = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        try:
            if record.levelno >= logging.WARNING:
                may_repeat = record.name.endswith(".watching")  # a server's reload may fail again in the same way
                if text not in self._shown_warnings or may_repeat:
                    self._show(f"warning: {text}")
                self._shown_warnings.add(text)
            elif self.is_quiet and not is_stage(record):
                self._show_progress(text)
            else:
                self._show(text)
        except (OSError, ValueError):  # a closed terminal must not end the work
            pass


def clear_progress() -> None:
    """Erase the line of progress. Call this before a command prints its result."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, Console):
            handler.clear_progress()


def attach() -> Console:
    """Return a console that receives the log, unless the calling program has set up logging of its own.

    Of what RecBole and other libraries log, only warnings and errors get through.
    """
    console = Console()
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[console])
    return console


def set_level(console: Console, state: str, is_quiet: bool) -> None:
    level = logging.getLevelNamesMapping().get(state.upper(), logging.INFO)
    logging.getLogger("recbole_hetrofair").setLevel(level)
    console.setLevel(level)
    console.is_quiet = is_quiet and level >= logging.INFO
