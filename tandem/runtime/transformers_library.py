"""Importing ``transformers``, which needs a later torch than the rest of Tandem does."""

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
