"""Opening one Lhotse manifest, also after an editor or another program has saved it."""

import json
import math
from collections.abc import Iterator
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

from lhotse import CutSet, Recording, RecordingSet, SupervisionSegment, SupervisionSet, load_manifest
from lhotse.cut import Cut
from lhotse.serialization import deserialize_item

from tandem.errors import complain, gathering
from tandem.formats.text import FileKind, check_size, read_lines

MANIFEST = FileKind("a Lhotse manifest", 2 << 30)
Manifest: TypeAlias = CutSet | RecordingSet | SupervisionSet


def open_manifest(path: Path, encoding: str | None = None) -> Manifest | None:
    """The cuts, recordings or supervisions in ``path``, or None after complaints.

    Args:
        path: JSON Lines, JSON or YAML, gzipped or not.
        encoding: Of a JSON file that is not Unicode.
    """
    if not path.is_file():
        complain(f"{path}: there is no such manifest. Check the path.")
        return None
    check_size(path, path.stat().st_size, MANIFEST)
    with gathering() as problems:
        manifest = _parse(path, encoding)
        for item in manifest or ():
            _check_numbers(item, path)
    for problem in problems:
        complain(problem)
    return None if problems else manifest


def _parse(path: Path, encoding: str | None) -> Manifest | None:
    try:
        manifest = load_manifest(path)
    except Exception as error:  # Lhotse has no error type of its own for this
        if ".json" not in path.name.lower():
            complain(f"{path}: is not a readable Lhotse manifest ({_cause(error)}). Check the file.")
            return None
        return _parse_leniently(path, encoding)
    if not isinstance(manifest, Manifest):
        complain(f"{path}: holds no cuts, recordings or supervisions. Give a manifest that does.")
        return None
    return manifest


def _parse_leniently(path: Path, encoding: str | None) -> Manifest | None:
    """Lhotse takes no byte-order mark, blank line or other encoding, and names no line in its errors."""
    items = []
    for where, fields in _json_objects(path, encoding):
        if "audio_filepath" in fields or "file_name" in fields:
            complain(f"{path}: is a table of NeMo or Hugging Face, and no Lhotse manifest. Read it with data=folder.")
            return None
        try:
            items.append(deserialize_item(fields))
        except Exception as error:  # as above
            complain(f"{where}: is not an item of a Lhotse manifest ({_cause(error)}). Correct it.")
    for kind, collection in ((Cut, CutSet), (Recording, RecordingSet), (SupervisionSegment, SupervisionSet)):
        if all(isinstance(item, kind) for item in items):
            return collection.from_items(items)
    complain(f"{path}: does not hold only cuts, only recordings or only supervisions. Give each kind its own file.")
    return None


def _json_objects(path: Path, encoding: str | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each line's object, or each one of an array, with its place for messages."""
    texts = [(f"{path}, line {number}", line) for number, line in read_lines(path, encoding, MANIFEST)]
    is_array = bool(texts) and texts[0][1].startswith("[")
    if is_array:
        texts = [(str(path), "\n".join(line for _, line in texts))]
    for where, text in texts:
        try:
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            complain(f"{where}: is not JSON ({_cause(error)}). Write one whole object on each line.")
            continue
        values = {f"{path}, item {n}": item for n, item in enumerate(value, 1)} if is_array else {where: value}
        for item_where, fields in values.items():
            if isinstance(fields, dict):
                yield item_where, fields
            else:
                complain(f"{item_where}: is not a JSON object. Write one on each line.")


def _check_numbers(item: Cut | Recording | SupervisionSegment, path: Path) -> None:
    """Lhotse keeps whatever JSON gives it, and fails only where the value is used."""
    fields = vars(item)
    for name in ("start", "duration"):
        value = fields.get(name, 0)
        if not isinstance(value, Real) or not math.isfinite(value):
            complain(f"{path}: the {name} of {item.id} is {value!r}. Give seconds as a number, as in 3.25.")
    for name in ("channel", "sampling_rate", "num_samples"):
        value = fields.get(name, 0)
        if not all(isinstance(number, Integral) for number in (value if isinstance(value, list) else [value])):
            complain(f"{path}: the {name} of {item.id} is {value!r}. Give a whole number, with no point or quotes.")
    tracks = [track.cut for track in fields.get("tracks", ())]
    for part in [*(fields.get("supervisions") or ()), *tracks, fields.get("recording")]:
        if part is not None:
            _check_numbers(part, path)


def _cause(error: Exception) -> str:
    return str(error).splitlines()[0] if str(error) else type(error).__name__
