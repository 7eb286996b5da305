"""The keys that take paths: letting them be typed as they are, and tying them to the folder that they start from."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, get_args

# The command imports this module for every subcommand, so Hydra and the steps are imported only where needed.

HYDRA_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.launcher.submitit_folder")
HYDRA_PATHS = (*HYDRA_FOLDERS, "hydra.sweep.subdir", "hydra.output_subdir", "hydra.sweeper.storage")
NAME_OR_FOLDER = ("encoder.name", "steps.second_encoder.name", "decode.neural_lm")
"""These take a name on the Hugging Face Hub too, so their type is text."""
# What Hydra reads as the same string, or what is meant as its syntax.
PLAIN = re.compile(r"(?![\d_.eE+-]+$|(?i:true|false|inf|nan)$)[A-Za-z\d_./-]*")
SYNTAX = re.compile(r"""(?s)'.*'|".*"|\{.*\}|(?:choice|glob|sort|shuffle|str)\(.*\)|.*\\[ ,()=].*""")
INTERPOLATION = re.compile(r"\$\{[^}]*\}")
OVERRIDE_KEY = re.compile(r"\+{0,2}[\w.\[\]]+")


def quote_paths(arguments: Iterable[str]) -> list[str]:
    """``arguments`` with quotes around each path that Hydra would refuse or take for a number.

    So ``data.root=données`` and ``data.root=2024`` work. Quotes, lists, sweeps and interpolations keep their
    meaning, unless a file has that very name.
    """
    quoted = []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if equals and OVERRIDE_KEY.fullmatch(key) and not PLAIN.fullmatch(value):
            if key.lstrip("+") in HYDRA_FOLDERS:
                value = os.path.expanduser(value)
            if _takes_path(key.lstrip("+")) or _is_refused_path(argument, value):
                argument = f"{key}={_as_typed(value, is_one_path=key.lstrip('+') in HYDRA_PATHS)}"
        quoted.append(argument)
    return quoted


def anchor_paths(config: Any, start: Path, only_existing: bool = False, leave: Sequence[str] = ()) -> None:
    """Make the relative paths in ``config`` absolute, in place.

    Args:
        config: A composed configuration.
        start: The folder that they are relative to.
        only_existing: Whether a path that leads to nothing from ``start`` stays relative.
        leave: Keys that stay as they are.
    """
    from omegaconf import DictConfig, ListConfig, OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    from tandem.config.job import Job
    from tandem.config.plugins import import_plugins
    from tandem.steps.base import KINDS, Settings

    def visit(node: Any, key: Any, annotation: Any, free_form: bool) -> None:
        """``free_form`` nodes have a ``_target_``, and no types. Their paths are known by leading to a file."""
        child = node._get_node(key)
        full_key = node._get_full_key(key)
        if full_key in leave:
            return
        if isinstance(child, DictConfig) and not (child._is_interpolation() or child._is_none() or child._is_missing()):
            declared = next((part for part in _parts(annotation) if issubclass(part, Settings)), None)
            fields = getattr(
                KINDS.get(str(child._get_node("kind", validate_access=False)), declared), "model_fields", {}
            )
            for name in child:
                inner = fields[name].annotation if name in fields else None
                visit(child, name, inner, free_form or "_target_" in child)
        elif isinstance(child, ListConfig) and not (child._is_interpolation() or child._is_none()):
            for index in range(len(child)):
                visit(child, index, annotation, free_form)
        elif (typed := Path in _parts(annotation)) or free_form or full_key.partition("[")[0] in NAME_OR_FOLDER:
            try:
                value = node[key]
            except OmegaConfBaseException:
                return  # reading the job says why, or it is known only then
            if not isinstance(value, str) or not value or os.path.isabs(os.path.expanduser(value)):
                return
            if (key, value) == ("untranscribed", "rest"):
                return
            if free_form and not typed and (key == "_target_" or not re.search(r"[./]", value)):
                return
            if os.path.lexists(start / value) or (typed and not only_existing):
                node[key] = str(start / value).replace("${", r"\${")

    import_plugins(OmegaConf.select(config, "plugins", default=()))
    for root, field in Job.model_fields.items():
        if root in config.keys():  # noqa: SIM118 (`in config` would resolve it)
            visit(config, root, field.annotation, free_form=False)


def _takes_path(key: str) -> bool:
    """Whether the field at ``key`` is a path in any of the kinds that could stand there."""
    if key.startswith("hydra.") or key in NAME_OR_FOLDER:
        return key in HYDRA_PATHS + NAME_OR_FOLDER
    from tandem.config.job import Job
    from tandem.steps.base import Settings

    root, *rest = (part for part in re.split(r"[.\[\]]", key) if part and not part.isdigit())
    if root not in Job.model_fields:
        return False
    types = list(_parts(Job.model_fields[root].annotation))
    if not rest:
        return Path in types
    declared = [part for part in types if issubclass(part, Settings)]
    return any(rest[-1] in _path_fields(cls) for cls in (declared if len(rest) == 1 else [Settings]))


@cache
def _path_fields(cls: Any) -> frozenset[str]:
    """The fields of the settings ``cls`` and of its subclasses that take paths."""
    own = {name for name, field in cls.model_fields.items() if Path in _parts(field.annotation)}
    return frozenset(own.union(*map(_path_fields, cls.__subclasses__())))


def _parts(annotation: Any) -> Iterator[type]:
    """The classes in an annotation such as ``tuple[FilePath, ...] | None``."""
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _parts(argument)
    elif isinstance(annotation, type):
        yield annotation


def _is_refused_path(override: str, value: str) -> bool:
    """The keys of plugins and of ``_target_`` nodes have no type yet. There, a path is known by its look."""
    if "/" not in value and not os.path.lexists(value):
        return False
    return not _parses(override)


def _parses(override: str) -> bool:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _as_typed(value: str, is_one_path: bool = False) -> str:
    """``value`` in Hydra's syntax. If it ``is_one_path``, its commas and brackets make no sweep and no list."""
    if PLAIN.fullmatch(value):
        return value
    if os.path.lexists(os.path.expanduser(value)):
        return _quoted(value)
    if SYNTAX.fullmatch(value) or re.match(r"""\[\s*['"]""", value):
        return value
    if "${" in value:
        has_comma = "," in INTERPOLATION.sub("", value)
        if _parses(f"key={value}") and not (is_one_path and has_comma):
            return value
        if is_one_path or not (has_comma or value.startswith("[")):
            return _in_quotes(value)
    elif is_one_path:
        return _quoted(value)
    if value.startswith("[") and value.endswith("]"):
        return f"[{','.join(_as_typed(item.strip()) for item in value[1:-1].split(','))}]"
    if "," in value:
        return ",".join(_as_typed(item.strip()) for item in value.split(","))
    return _quoted(value)


def _quoted(value: str) -> str:
    """In Hydra's quotes, a backslash is special only before a quote or an interpolation."""
    return _in_quotes(re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + "\\${", value))


def _in_quotes(value: str) -> str:
    """An interpolation in ``value`` stays one."""
    return "'" + re.sub(r"(\\*)('|\Z)", lambda match: 2 * match[1] + "\\'" * len(match[2]), value) + "'"
