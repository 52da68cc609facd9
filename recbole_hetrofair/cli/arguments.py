"""From the words of a command line to a command and its arguments."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from recbole_hetrofair.cli import grammar
from recbole_hetrofair.common import flags
from recbole_hetrofair.common.errors import HetroFairError, unknown

# The argument that takes a command's logs, wherever they stand among its flags.
_LOGS = {"fit": "source", "convert": "source", "refresh": "log"}


def _settings(words: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """`--key=value` and `--key value`, where a key alone means true; and the words that are neither."""
    settings: dict[str, str] = {}
    pending, others = list(words), []
    while pending:
        word = pending.pop(0)
        if not re.match(r"--\w", word):
            others.append(word)
            continue
        key, has_value, value = word[2:].partition("=")
        if not has_value:
            value = pending.pop(0) if pending and not pending[0].startswith("--") else "true"
        settings[key] = flags.repeated(key, settings[key], value, is_setting=True) if key in settings else value
    return settings, others


def _with_values_attached(words: Sequence[str], parser: argparse.ArgumentParser) -> list[str]:
    """The value of `--setting value` must not be taken for a log, nor the log in `--switch log.csv` for a value."""
    attached: list[str] = []
    for word in words:
        flag = attached[-1] if attached and re.fullmatch(r"--\w+", attached[-1]) else None
        action = parser._option_string_actions.get(flag or "")
        if flag is None or word.startswith("--"):
            attached.append(word)
        elif action is None:
            attached[-1] = f"{flag}={word}"
        elif action.nargs == "?" and (word == "-" or os.path.exists(word)) and word.lower() not in ("true", "false"):
            attached[-1:] = [f"{flag}=true", word]
        else:
            attached.append(word)
    return attached


def _homes_of(flag: str) -> list[str]:
    return [name for name in grammar.COMMANDS if flag in grammar.flags_of(grammar.command_parser(name))]


def _refuse_foreign_flag(command: str, flag: str, parser: argparse.ArgumentParser) -> HetroFairError:
    if command == "recommend":
        grammar.add_history_flags(of_histories := argparse.ArgumentParser())
        if flag in grammar.flags_of(of_histories):
            return HetroFairError(
                f"The option {flag[2:]!r} describes the log of --history, which is not given. Drop it."
            )
    if homes := _homes_of(flag):
        return flags.misplaced(flag[2:], command, homes)
    return unknown("option", flag, grammar.flags_of(parser), f"`hetrofair {command} --help` lists them.")


def _config_files(values: list[str]) -> str | list[str]:
    if len(values) == 1:
        return values[0]
    return [
        name for value in values for name in ([value] if os.path.exists(value) else value.replace(",", " ").split())
    ]


def parse(argv: Sequence[str] | None) -> tuple[str, dict[str, Any]]:
    """The command, and its arguments by name. Those of an additive flag are lists."""
    command, *words = list(sys.argv[1:] if argv is None else argv) or [""]
    if command not in grammar.COMMANDS:
        grammar.root_parser().parse_args([command, *words] if command else [])
        raise HetroFairError("The command comes first, as in `hetrofair fit log.csv --output=shop.model`.")
    parser = grammar.command_parser(command)
    if command == "recommend" and any(word.partition("=")[0] in ("--history", "--help", "-h") for word in words):
        grammar.add_history_flags(parser)
    known, rest = parser.parse_known_args(_with_values_attached(words, parser))
    arguments = vars(known)
    settings, others = _settings(rest)
    for word in others:
        if command not in _LOGS or not os.path.exists(word):
            raise HetroFairError(f"Unexpected {word!r}. Settings are written --key=value; quote a value with spaces.")
        arguments[_LOGS[command]] = [*arguments[_LOGS[command]], word]
    if settings and command not in grammar.TAKE_SETTINGS:
        raise _refuse_foreign_flag(command, f"--{next(iter(settings))}", parser)
    if "config_files" in arguments:
        arguments["config_files"] = _config_files(arguments["config_files"])
    return command, settings | arguments


def explain_unknown_setting(command: str, name: str) -> HetroFairError | None:
    """Where it is a flag of other commands."""
    homes = _homes_of(f"--{name}")
    return flags.misplaced(name, command, homes) if homes and command not in homes else None
