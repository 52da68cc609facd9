"""From the words of a command line to a command and its arguments."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from recbole_hetrofair.cli import grammar
from recbole_hetrofair.core.common import flags
from recbole_hetrofair.core.common.errors import HetroFairError, unknown

# The argument that takes a command's logs, wherever they stand among its flags.
_LOG_ARGUMENTS = {"fit": "source", "convert": "source", "refresh": "log"}


def _split_settings(words: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Return the settings among these words, and the words that are left.

    A setting is `--key=value`, as `_with_values_attached` leaves it. A key alone means true.
    """
    settings: dict[str, str] = {}
    others = []
    for word in words:
        if not re.match(r"--\w", word):
            others.append(word)
            continue
        key, has_value, value = word.removeprefix("--").partition("=")
        if not has_value:
            value = "true"
        if key in settings:
            value = flags.repeated(key, settings[key], value, is_setting=True)
        settings[key] = value
    return settings, others


def _names_a_file(word: str) -> bool:
    """Return whether the word after a switch is a file or standard input, and not the switch's value."""
    return (word == "-" or os.path.exists(word)) and word.lower() not in ("true", "false")


def _with_values_attached(words: Sequence[str], parser: argparse.ArgumentParser) -> list[str]:
    """Return the words with `--setting value` as `--setting=value`, and `--switch log.csv` as `--switch=true log.csv`.

    Otherwise argparse would take the setting's value for a log, and the log for the switch's value.
    """
    attached: list[str] = []
    for word in words:
        follows_bare_flag = attached and re.fullmatch(r"--\w[^=]*", attached[-1])
        if not follows_bare_flag or word.startswith("--"):
            attached.append(word)
            continue
        flag = attached[-1]
        action = parser._option_string_actions.get(flag)
        if action is None:  # the parser does not know the flag, so it is a setting
            attached[-1] = f"{flag}={word}"
            continue
        is_switch = action.nargs == "?"
        if is_switch and _names_a_file(word):
            attached[-1] = f"{flag}=true"
        attached.append(word)
    return attached


def _commands_with(flag: str) -> list[str]:
    return [name for name in grammar.COMMANDS if flag in grammar.flags_of(grammar.command_parser(name))]


def _refuse_foreign_flag(command: str, flag: str, parser: argparse.ArgumentParser) -> HetroFairError:
    """Return the error for a flag that this command does not take."""
    name = flag.removeprefix("--")
    if command == "recommend":
        history_parser = argparse.ArgumentParser()
        grammar.add_history_flags(history_parser)
        if flag in grammar.flags_of(history_parser):
            return HetroFairError(f"The option {name!r} describes the log of --history, which is not given. Drop it.")
    if other_commands := _commands_with(flag):
        return flags.misplaced(name, command, other_commands)
    return unknown("option", flag, grammar.flags_of(parser), f"`hetrofair {command} --help` lists them.")


def _config_files(values: list[str]) -> list[str]:
    """Return the names in these values. Spaces and commas separate them, unless the whole value names a file."""
    names = []
    for value in values:
        if os.path.exists(value):
            names.append(value)
        else:
            names += value.replace(",", " ").split()
    return names


def _needs_history_flags(words: Sequence[str]) -> bool:
    return any(word.partition("=")[0] in ("--history", "--help", "-h") for word in words)


def parse(argv: Sequence[str] | None) -> tuple[str, dict[str, Any]]:
    """Return the command, and its arguments by name. The value of an additive flag is a list."""
    if argv is None:
        argv = sys.argv[1:]
    command, *words = list(argv) or [""]
    if command not in grammar.COMMANDS:
        grammar.root_parser().parse_args([command, *words] if command else [])
        raise HetroFairError("The command comes first, as in `hetrofair fit log.csv --output=shop.model`.")
    parser = grammar.command_parser(command)
    if command == "recommend" and _needs_history_flags(words):
        grammar.add_history_flags(parser)
    known, rest = parser.parse_known_args(_with_values_attached(words, parser))
    arguments = vars(known)
    settings, others = _split_settings(rest)
    for word in others:
        if command not in _LOG_ARGUMENTS or not os.path.exists(word):
            raise HetroFairError(f"Unexpected {word!r}. Settings are written --key=value; quote a value with spaces.")
        log_argument = _LOG_ARGUMENTS[command]
        arguments[log_argument] = [*arguments[log_argument], word]
    if settings and command not in grammar.TAKE_SETTINGS:
        first_key = next(iter(settings))
        raise _refuse_foreign_flag(command, f"--{first_key}", parser)
    if "config_files" in arguments:
        arguments["config_files"] = _config_files(arguments["config_files"])
    return command, settings | arguments


def explain_unknown_setting(command: str, name: str) -> HetroFairError | None:
    """Return a clearer error if an unknown setting is a flag of other commands, and otherwise None."""
    commands = _commands_with(f"--{name}")
    if not commands or command in commands:
        return None
    return flags.misplaced(name, command, commands)
