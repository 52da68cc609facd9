"""Recognising the code of a file that the user named, such as a model's."""

import traceback

# Such a file runs as a module whose name starts so.
FILE_MODULE_PREFIX = "_hetrofair_file_"


def last_users_line(error: BaseException) -> str | None:
    """Return the innermost place in such a file, if the error passed through one."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(FILE_MODULE_PREFIX):
            return f"{frame.f_code.co_filename}, line {line}"
    return None
