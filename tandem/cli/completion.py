"""Tab completion: Hydra's scripts for the shells, with answers that know the subcommands."""

import glob
import importlib
import io
import os
import re
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.plugins.completion_plugin import CompletionPlugin
from hydra.types import RunMode

from tandem.config.compose import hydra_errors
from tandem.config.hints import groups_of, options_of
from tandem.config.loader import PRIMARY, Loader
from tandem.config.paths import quote_paths
from tandem.errors import TandemError

TAKE_ONLY_OVERRIDES = ("check", "plan")
TAKE_FILES_AND_OVERRIDES = ("score", "align", "segment", "extract", "adapt")
FLAGS = ("--cfg", "--config-dir", "--config-name", "--config-path", "--help", "--multirun", "--resolve", "--version")
STORE_ACTIONS = ("list", "prune", "verify")
CONFIG_DIR = re.compile(r"(?:--config-dir|-cd)[= ]+(\S+)\s")


def complete(app: Hydra, request: list[str], subcommands: Sequence[str]) -> None:
    """Answer ``--shell-completion``, whose ``request`` is ``install=SHELL``, ``uninstall=SHELL`` or ``query=SHELL``."""
    if request[:1] and request[0].startswith("query="):
        line = os.environ.get("COMP_LINE", "")
        cursor = os.environ.get("COMP_POINT", "")
        print("\n".join(completions(line[: int(cursor)] if cursor.isdecimal() else line, subcommands)))
        return
    try:
        app.shell_completion(PRIMARY, request)
    except ValueError:
        raise TandemError("--shell-completion takes install=bash, install=zsh or install=fish.") from None


def completions(line: str, subcommands: Sequence[str]) -> list[str]:
    """The words that could end the command ``line``. Where there are none, the shell offers files."""
    *before, word = re.split(r"\s+", line.lstrip())[1:] or [""]
    command = before[0] if before and before[0] in subcommands else None
    if word.startswith("-"):
        flags = re.findall(r"(?m)^  (?:-\w[^,\n]*, )?(--[\w-]+)", _help_of(command)) if command else FLAGS
        return sorted(flag for flag in flags if flag.startswith(word))
    if before == ["store"]:
        return [action for action in STORE_ACTIONS if action.startswith(word)]
    if before and before[-1] in ("--cfg", "-c"):
        return [part for part in ("job", "hydra", "all") if part.startswith(word)]
    if before and before[-1] in ("--config-dir", "-cd", "--config-path", "-cp", "-o", "--output"):
        return []
    if command and command not in TAKE_ONLY_OVERRIDES + TAKE_FILES_AND_OVERRIDES:
        return []
    if command in TAKE_FILES_AND_OVERRIDES and (len(before) < 2 or not word):
        return []
    found = [] if before else [name for name in subcommands if name.startswith(word)]
    config_dir = CONFIG_DIR.search(line)
    try:
        with hydra_errors():
            overrides = [other for other in before if "=" in other and not other.startswith("-")]
            found += _overrides(word, overrides, Loader(config_dir[1] if config_dir else None))
    except TandemError:
        pass  # the line so far has a mistake, which running it will name
    return sorted(set(found))


def _help_of(command: str) -> str:
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        getattr(importlib.import_module(f"tandem.cli.{command}"), command)(["--help"])
    return text.getvalue()


def _overrides(word: str, overrides: list[str], loader: Loader) -> list[str]:
    """Groups, their options, keys and their values."""
    prefix = word[: len(word) - len(word.lstrip("+~"))]
    key, equals, value = word.removeprefix(prefix).partition("=")
    files = loader.repository
    group = key.partition("@")[0]
    if equals and group in groups_of(files):
        chosen = value[: max(value.rfind(","), value.rfind("[")) + 1]  # the earlier options of a sweep or a list
        found = [f"{key}={chosen}{option}" for option in options_of(group, files)]
    elif equals and value:
        found = [f"{key}={path}{'/' if os.path.isdir(path) else ''}" for path in glob.glob(f"{glob.escape(value)}*")]
    else:
        config: Any = loader.load_configuration(PRIMARY, quote_paths(overrides), RunMode.MULTIRUN)
        found = [f"{group}=" for group in groups_of(files)]
        found += CompletionPlugin._get_matches(config, key + equals) if key != "name" else ["name="]
    return [prefix + option for option in found if (prefix + option).startswith(word)]
