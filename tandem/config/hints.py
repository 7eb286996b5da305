"""Messages for the usual slips: a misspelt key, group or option, and a config file without its first line."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from hydra._internal.config_repository import IConfigRepository
from hydra.core.object_type import ObjectType
from hydra.errors import ConfigCompositionException, MissingConfigException
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf

from tandem.config.files import folder_of
from tandem.config.job import Job
from tandem.errors import TandemError
from tandem.steps.base import KINDS, Settings

WHERE_TO_LOOK = "`tandem --help` lists the groups, and `tandem --cfg job` every key."
PARTS = "parts"  # a folder of this name holds what the options of a group are built from, and no options


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence, and a space, that names the closest of the ``choices``. Empty if none is close."""
    close = difflib.get_close_matches(word, list(choices), 1)
    return f"Did you mean {close[0]}? " if close else ""


def fields_at(cls: Any, location: Sequence[Any] = ()) -> list[str]:
    """The keys of the settings ``cls``, or of the settings that lie within it at ``location``."""
    for name in location:
        inner = cls.model_fields[name].annotation if name in cls.model_fields else None
        if not (isinstance(inner, type) and issubclass(inner, Settings)):
            return []
        cls = inner
    return [
        alias if isinstance(alias := field.validation_alias, str) else name for name, field in cls.model_fields.items()
    ]


def options_of(group: str, files: IConfigRepository) -> list[str]:
    """What ``group=`` takes, with the options in its folders as ``FOLDER/OPTION``."""
    options = files.get_group_options(group, ObjectType.CONFIG)
    for folder in files.get_group_options(group, ObjectType.GROUP):
        if folder != PARTS and not group.startswith("hydra/"):
            options += [f"{folder}/{option}" for option in options_of(f"{group}/{folder}", files)]
    return options


def groups_of(files: IConfigRepository) -> list[str]:
    """The groups that a user chooses from."""
    groups = [group for group in files.get_group_options("", ObjectType.GROUP) if re.match(r"(?!hydra$)[^._]", group)]
    return [*groups, "hydra/launcher", "hydra/sweeper"]


def missing_option(error: MissingConfigException, files: IConfigRepository) -> str:
    """The message for a config file that Hydra did not find."""
    text = str(error).split("Config search path:")[0].strip()
    listed = re.search(r"Available options in '(.*)':", text)
    path = error.missing_cfg_file or ""
    group = listed[1] if listed else next((group for group in groups_of(files) if path.startswith(f"{group}/")), None)
    if group is None:
        return f"{text}\n{WHERE_TO_LOOK}"
    option = path.removeprefix(f"{group}/")
    options = options_of(group, files)
    in_folders = [other for other in options if other.endswith(f"/{option}")]
    guess = f"Did you mean {' or '.join(in_folders)}? " if in_folders else did_you_mean(option, options)
    shown = dict.fromkeys(re.sub(r"/.*", "/...", other) for other in options)
    return (
        f"The group {group} has no option '{option}'. {guess}Choose from {', '.join(shown)}.\n"
        f"An option of your own is the file DIR/{path}.yaml, with --config-dir DIR."
    )


def check_slashes(overrides: Iterable[str], files: IConfigRepository) -> None:
    """Refuse ``hydra.launcher=slurm`` and its like, which would put a word in place of a group's settings."""
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        group = key.replace(".", "/")
        if key.startswith("hydra.") and value.isidentifier() and files.group_exists(group):
            raise TandemError(f"{override}: {group} is a group, and is written with a slash: {group}={value}")


def failed_override(
    error: ConfigCompositionException, merged: DictConfig | None, files: IConfigRepository
) -> str | None:
    """The message for an override that found nothing to override, or None if Hydra's own says enough.

    Args:
        error: The exception that Hydra raised for the override.
        merged: The config files, if Hydra got as far as merging them.
        files: Where the config files are read.
    """
    text = str(error)
    if misplaced := re.match(r"In '(.+?)': Could not override '[\w/]+@", text):
        file = files.load_config(misplaced[1])
        return _lacks_header(misplaced[1], file) if file and not file.header["package"] else None
    if no_group := re.search(r"but config group '(.+?)' does not exist", text):
        return f"There is no group {no_group[1]}. {did_you_mean(no_group[1], groups_of(files))}{WHERE_TO_LOOK}"
    if no_group := re.match(r"In '(.+?)': Could not override '([\w/]+)'\. No match", text):
        file_name, group = no_group[1], no_group[2].rpartition("/")[2]
        if group not in groups_of(files):
            return (
                f"{file_name}.yaml: there is no group {group}. {did_you_mean(group, groups_of(files))}{WHERE_TO_LOOK}"
            )
    if twice := re.match(r"Multiple values for ([\w/]+)\. To override", text):
        return f"{text}\nOn the command line, write {twice[1]}=OPTION without a plus."
    no_key = re.match(r"(?s)Could not override '(.+?)'\.\nTo append to your config use (.*)", text)
    if not no_key or merged is None:
        return None
    key, added = no_key.groups()
    parent_key, _, name = key.rpartition(".")
    parent = OmegaConf.select(merged, parent_key, throw_on_resolution_failure=False)
    kind = KINDS.get(str(parent.get("kind"))) if isinstance(parent, DictConfig) else None
    if name in (fields_at(kind) if kind else fields_at(Job, key.split(".")[:-1])):
        return f"{key} is not in the configuration yet. To add it, write {added}"
    guess = _closest_key(key, merged, groups_of(files))
    return f"There is no key or group {key}. {guess}To add a new key, write {added}\n{WHERE_TO_LOOK}"


def check_package(name: str, file: ConfigResult, package: str, merged: DictConfig) -> None:
    """Refuse the config ``file`` if it holds top-level keys, but was merged at the key ``package``."""
    if file.header["package"] or package != name.partition("/")[0] or not isinstance(file.config, DictConfig):
        return
    top_level = {key for key in file.config if key in Job.model_fields}
    if package not in Job.model_fields:
        misplaced = bool(top_level) or package in ("experiment", "scale")
    elif kind := OmegaConf.select(merged, f"{package}.kind", throw_on_resolution_failure=False):
        misplaced = str(kind) in KINDS and bool(top_level - set(fields_at(KINDS[kind])))
    else:
        misplaced = package in top_level or (bool(top_level) and package in ("system", "data"))
    if misplaced:
        raise TandemError(_lacks_header(name, file))


def _lacks_header(name: str, file: ConfigResult) -> str:
    folder = folder_of(file)
    path = f"{folder / name if folder else name}.yaml"
    return (
        f"{path}: its first line must be `# @package _global_`. "
        f"Without that line, Hydra puts the file's keys under `{name.partition('/')[0]}`."
    )


def _closest_key(key: str, merged: DictConfig, groups: list[str]) -> str:
    """Mend the first part of ``key`` that is not there, or else find its last part elsewhere."""
    parts = key.split(".")
    node: Any = merged
    for depth, part in enumerate(parts):
        if not isinstance(node, DictConfig):
            break
        names = [*map(str, node), *(groups if len(parts) == 1 else ())]
        if part not in names:
            if close := difflib.get_close_matches(part, names, 1, cutoff=0.7):
                return f"Did you mean {'.'.join([*parts[:depth], close[0], *parts[depth + 1 :]])}? "
            break
        node = OmegaConf.select(node, part, throw_on_resolution_failure=False)
    if len(parts) > 2:
        return ""
    known = [other for other in _dotted_keys(OmegaConf.to_container(merged)) if not other.startswith("hydra.")]
    same_name = sorted(
        (other for other in known if other.endswith(f".{parts[-1]}")), key=lambda other: other.count(".")
    )
    return f"Did you mean {' or '.join(same_name[:2])}? " if same_name else ""


def _dotted_keys(node: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(node, dict):
        for name, child in node.items():
            yield f"{prefix}{name}"
            yield from _dotted_keys(child, f"{prefix}{name}.")
