"""What a command logs while it runs."""

import logging
import shutil
import time

from recbole_hetrofair.common.progress import is_stage

# Where there is no terminal to redraw, a calm command still shows this often that it is alive.
_SECONDS_BETWEEN_SIGNS = 60
_CLEAR_LINE = "\r\x1b[K"


class Console(logging.StreamHandler):
    """Each warning shows once. A calm one keeps only stages and warnings, and shows the rest as passing progress."""

    def __init__(self) -> None:
        super().__init__()
        self.is_calm = False
        self._warnings: set[str] = set()
        self._shown_at = time.monotonic()
        self._has_progress_line = False

    def clear_progress(self) -> None:
        if self._has_progress_line:
            self.stream.write(_CLEAR_LINE)
            self.stream.flush()
            self._has_progress_line = False

    def _show_progress(self, text: str) -> None:
        line = "  " + text.partition("\n")[0]
        if self.stream.isatty():
            self.stream.write(_CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1])
            self.stream.flush()
            self._has_progress_line = True
        elif time.monotonic() - self._shown_at > _SECONDS_BETWEEN_SIGNS:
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
                if text not in self._warnings or record.name.endswith(".watching"):
                    self._show(f"warning: {text}")
                self._warnings.add(text)
            elif self.is_calm and not is_stage(record):
                self._show_progress(text)
            else:
                self._show(text)
        except (OSError, ValueError):  # a closed terminal must not end the work
            pass


def clear_progress() -> None:
    """Before a command prints its result."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, Console):
            handler.clear_progress()


def attach() -> Console:
    """Only the warnings of RecBole and other libraries get through. A program's own logging stays as it is."""
    console = Console()
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[console])
    return console


def set_level(console: Console, state: str, is_calm: bool) -> None:
    level = logging.getLevelNamesMapping().get(state.upper(), logging.INFO)
    logging.getLogger("recbole_hetrofair").setLevel(level)
    console.setLevel(level)
    console.is_calm = is_calm and level >= logging.INFO
