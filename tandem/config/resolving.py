"""Filling in a configuration's interpolations: all of them for a reader, or those that a later run could not repeat."""

import re
from typing import Any

import yaml
from omegaconf import DictConfig, ListConfig, Node, OmegaConf, read_write
from omegaconf._utils import get_omega_conf_dumper
from omegaconf.errors import InterpolationToMissingValueError, MissingMandatoryValue

RESOLVER_CALL = re.compile(r"(?<!\\)\$\{\s*[\w.]+\s*:")
RUNS_OWN_FOLDER = re.compile(r"\$\{\s*hydra:\s*(runtime\.output_dir|run\.dir|sweep\.)")
AS_TYPED = re.compile(r"hydra\.(overrides|job\.override_dirname)")  # records of the command line
SECRET_KEY = re.compile(r"(?i)(api_?key|token|secret|password)$")


def resolved(node: Any) -> Any:
    """A configuration, or a part of it, as plain values with its interpolations resolved.

    A reference to a node with a ``kind`` stays a reference, to where that node stands in full. Resolving it would
    copy each shared step many times. A secret that comes from the environment is not read.
    """
    if isinstance(node, DictConfig):
        return {key: _resolved_child(node, key) for key in node}
    if isinstance(node, ListConfig):
        return [_resolved_child(node, index) for index in range(len(node))]
    return node


def as_yaml(values: Any) -> str:
    """The YAML of plain ``values``, with each list of numbers or words on one line."""

    class Dumper(get_omega_conf_dumper()):  # type: ignore[misc]
        pass

    def represent_list(dumper: Any, items: list[Any]) -> Any:
        flat = not any(isinstance(item, dict | list) for item in items)
        return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)

    Dumper.add_representer(list, represent_list)
    Dumper.add_multi_representer(object, lambda dumper, value: dumper.represent_str(getattr(value, "name", str(value))))
    return yaml.dump(values, Dumper=Dumper, sort_keys=False, allow_unicode=True, width=120)


def settle(node: DictConfig | ListConfig) -> None:
    """Replace, in place, each value that comes from outside the configuration, such as ``${oc.env:DATA}``.

    References to other keys stay. So do the run's own folder, which a repeated run must not write into, and what may
    be a secret: the variables that ``logger`` reads, and those of keys with names such as ``api_key``.
    """
    keys: Any = list(node) if isinstance(node, DictConfig) else range(len(node))
    for key in keys:
        child: Any = node._get_node(key)
        if not child._is_interpolation():
            if OmegaConf.is_config(child) and not (child._is_none() or child._is_missing()):
                settle(child)
            continue
        text = child._value()
        if not RESOLVER_CALL.search(text) or RUNS_OWN_FOLDER.search(text) or _is_secret(key, child):
            continue
        if "oc.env" in text and node._get_full_key(key).startswith("logger."):
            continue
        value = node[key]
        if isinstance(value, str | int | float | bool | None):
            with read_write(node):
                node[key] = value.replace("${", r"\${") if isinstance(value, str) else value


def _resolved_child(node: Any, key: Any) -> Any:
    child = node._get_node(key)
    if _is_secret(key, child) or (child._is_interpolation() and AS_TYPED.match(node._get_full_key(key))):
        return child._value()
    try:
        value = node[key]
    except (MissingMandatoryValue, InterpolationToMissingValueError):
        return "???"
    if child._is_interpolation() and isinstance(value, DictConfig) and "kind" in value:
        return f"${{{value._get_full_key(None)}}}"
    return resolved(value)


def _is_secret(key: Any, child: Node) -> bool:
    return child._is_interpolation() and "oc.env" in child._value() and bool(SECRET_KEY.search(str(key)))
