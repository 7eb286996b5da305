"""The user's modules."""

import importlib
from collections.abc import Iterable

from tandem.errors import TandemError


def import_plugins(modules: str | Iterable[str]) -> None:
    """Import the user's modules, whose classes then have a ``kind`` or are ``persistent``."""
    for module in [modules] if isinstance(modules, str) else modules:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise TandemError(f"The plugin {module} does not import ({error}). Put its folder on PYTHONPATH.") from None
