"""Objects that a configuration names by ``_target_``, as Hydra's ``instantiate`` makes them."""

import inspect
import pkgutil
from collections.abc import Mapping
from functools import partial
from typing import Any

from tandem.errors import TandemError

TARGET = "_target_"
PARTIAL = "_partial_"


def find_target(key: str, name: str) -> Any:
    """Import the class or function ``name``, which is the value of the setting ``key``."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise TandemError(
            f"{key}: {name} cannot be made ({error}). Check its name, and put your own module's folder on PYTHONPATH."
        ) from None


def check_call(key: str, call: Mapping[str, Any]) -> None:
    """Raise a ``TandemError`` if the target of ``call`` is unknown or lacks one of its arguments. Nothing is made."""
    target = find_target(key, call[TARGET])
    try:
        inspect.signature(target).bind_partial(**_keywords(call))
    except TypeError as error:
        raise _misfit(key, call, error) from None


def instantiate(key: str, call: Mapping[str, Any], *positional: Any) -> Any:
    """Call the ``_target_`` of ``call``. With ``_partial_: true``, only bind its arguments.

    Args:
        key: The setting that holds ``call``, which errors name.
        call: The ``_target_`` and its keyword arguments. Any that has a ``_target_`` itself is made first.
        positional: The arguments that come before those.
    """
    target = find_target(key, call[TARGET])
    keywords = {name: _made(f"{key}.{name}", value) for name, value in _keywords(call).items()}
    try:
        return partial(target, *positional, **keywords) if call.get(PARTIAL) else target(*positional, **keywords)
    except (TypeError, ValueError) as error:
        raise _misfit(key, call, error) from None


def targets_in(value: Any) -> list[str]:
    """Each ``_target_`` in ``value``, at any depth."""
    if isinstance(value, Mapping):
        own = [value[TARGET]] if TARGET in value else []
        return own + targets_in(list(value.values()))
    if isinstance(value, list | tuple):
        return [name for item in value for name in targets_in(item)]
    return []


def _keywords(call: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in call.items() if name not in (TARGET, PARTIAL)}


def _made(key: str, value: Any) -> Any:
    if isinstance(value, Mapping) and TARGET in value:
        return instantiate(key, value)
    if isinstance(value, list):
        return [_made(key, item) for item in value]
    return value


def _misfit(key: str, call: Mapping[str, Any], error: Exception) -> TandemError:
    return TandemError(f"{key}: {call[TARGET]} cannot be made ({error}). Check its name and arguments.")
