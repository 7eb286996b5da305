"""What an exported model records so that damage, and changes to the user's classes, show when it is loaded."""

import json
import logging
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tandem.errors import TandemError
from tandem.formats.user_code import CodeHashes, code_hashes

log = logging.getLogger(__name__)

READ_BYTES = 1 << 20  # of a file at a time
ACCEPT_VARIABLE = "TANDEM_ACCEPT_CHANGED_CODE"


def file_checksum(path: Path) -> int:
    """The CRC-32 of a file's bytes."""
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(READ_BYTES):
            checksum = zlib.crc32(block, checksum)
    return checksum


def checksums(description: Mapping[str, Any], tensors: Path) -> dict[str, int]:
    """The checksums of a model's two files. That of the ``description`` leaves out its layout, and the checksums."""
    content = json.dumps({key: value for key, value in description.items() if key != "checksums"}, sort_keys=True)
    return {"description": zlib.crc32(content.encode()), "tensors": file_checksum(tensors)}


def recorded_code(classes: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The hashes of those of the ``classes`` that are the user's, by name."""
    return {name: hashes._asdict() for name, cls in classes.items() if (hashes := code_hashes(cls))}


def check_code(name: str, cls: Any, recorded: Mapping[str, Any], folder: Path) -> None:
    """Refuse a class whose code is not the one that the weights in ``folder`` were trained with."""
    then = CodeHashes(**recorded)
    now = code_hashes(cls)
    if now is None:
        return
    same_code = (now.source and now.source == then.source) or now.bytecode == then.bytecode
    can_compare = (now.source and then.source) or now.python == then.python
    if not same_code and not can_compare:
        log.warning(f"{folder}: {name} cannot be compared with the code that was trained, under Python {then.python}.")
    elif not same_code and os.environ.get(ACCEPT_VARIABLE) == "1":
        log.warning(f"{folder}: the code of {name} has changed since it was trained, so its results may be wrong.")
    elif not same_code:
        raise TandemError(
            f"{folder}: the code of {name} has changed since it was trained, so its weights may not fit it. "
            f"Use the class as it was, or train again. If the change is harmless, set {ACCEPT_VARIABLE}=1."
        )
    elif now.constants != then.constants:
        log.warning(
            f"{folder}: a constant that {name} reads has changed since it was trained, so its results may be wrong. "
            "Give it its old value, or train again."
        )
