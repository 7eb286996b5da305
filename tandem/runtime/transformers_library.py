"""Using ``transformers``, which needs a later torch than the rest of Tandem does, quietly and with no foreign code."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch

from tandem.errors import TandemError

LEAST_TORCH = "2.1"  # the first that can load weights into modules that were built without any


def import_transformers(needed_by: str) -> Any:
    """The ``transformers`` module, or an error that says what to install.

    Args:
        needed_by: A plural for the message, as in ``Pretrained encoders``.
    """
    if torch.__version__ < LEAST_TORCH:
        raise TandemError(f"{needed_by} need torch {LEAST_TORCH} or later, not {torch.__version__}. Upgrade it.")
    try:
        import transformers
    except ImportError as error:
        raise TandemError(f"{needed_by} need transformers ({error}). Run: pip install transformers") from None
    if not transformers.is_torch_available():  # each of its releases has a bound of its own
        raise TandemError(
            f"{needed_by} cannot run, since transformers {transformers.__version__} does not work with torch "
            f"{torch.__version__}. Upgrade torch, or run: pip install 'transformers<5'"
        )
    return transformers


def without_code(settings: Any) -> Any:
    """A copy of JSON ``settings``, less those that can name code or files elsewhere, such as a kernel on the Hub."""
    if isinstance(settings, list):
        return [without_code(item) for item in settings]
    if not isinstance(settings, Mapping):
        return settings
    return {
        key: without_code(value)
        for key, value in settings.items()
        if not (key.startswith(("_", "transformers_weights")) or key == "auto_map" or "implementation" in key)
    }


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the progress bars and reports that ``transformers`` prints while it loads."""
    from transformers.utils import logging

    verbosity = logging.get_verbosity()
    had_bars = logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
