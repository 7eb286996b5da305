"""Hugging Face's datasets as they are stored: Parquet or Arrow files, mostly with the audio inside."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any

from tandem.corpora.corpus_files import set_named_in, visible_files
from tandem.corpora.listing import AUDIO_SUFFIXES, as_id
from tandem.corpora.rows import Rows, as_field
from tandem.errors import TandemError, complain, some, warn
from tandem.transcripts.columns import USUAL, Column, one_for_each_role, read_headings

SUFFIXES = (".parquet", ".arrow")  # in order of preference
SHARD_NUMBER = re.compile(r"[-_.]?\d+-of-\d+(?:-[\da-f]+)?$|^(?:part)?[-_]?\d+$|[-_]\d{3,}$")  # at the end of a stem
BATCH_ROWS = 32  # that are in memory at once, with their audio
LONGEST_STEM = 120  # bytes of a file's name
# Where a row holds its own audio, such columns tell of the recording that it was cut from.
ROLES_OF_A_SOURCE = ("audio", "start", "end", "channel")


def is_parquet(path: Path) -> bool:
    """Whether ``path`` is named as a Parquet or an Arrow file."""
    return path.suffix.lower() in SUFFIXES


def find_parquet(root: Path) -> dict[Path, str]:
    """The Parquet files below ``root``, each with its set, which its name or a folder's gives.

    A split may have many shards, as in ``data/train-00000-of-00002.parquet`` and ``en/train/0000.parquet``.
    """
    files = [path for path in visible_files(root) if is_parquet(path) and not path.name.startswith("cache-")]
    preferred = min((path.suffix.lower() for path in files), key=SUFFIXES.index, default="")
    shards: dict[Path, list[Path]] = defaultdict(list)
    for path in files:
        if path.suffix.lower() == preferred:
            shards[path.parent.relative_to(root) / SHARD_NUMBER.sub("", path.stem)].append(path)
    if len(shards) == 1:
        return {path: "train" for paths in shards.values() for path in paths}
    splits: dict[str | None, list[Path]] = defaultdict(list)
    for split in shards:
        splits[next(filter(None, map(set_named_in, reversed(split.parts))), None)].append(split)
    unnamed = splits.pop(None, [])
    if rivals := next((named for named in splits.values() if len(named) > 1), [] if splits else unnamed):
        raise TandemError(
            f"{root}: could use the files of any of {some(list(map(str, rivals)))}. Set data.root to the folder of one "
            "configuration, or link the files that you want into a new folder."
        )
    if unnamed:
        warn(f"{root}: the files of {some(list(map(str, unnamed)))} are not used, since they are named after no set.")
    return {path: name for name, (split,) in splits.items() if name for path in shards[split]}


def parquet_rows(path: Path, unpack: Callable[[Path], Path] | None) -> Rows:
    """The rows of a Parquet or Arrow file. Columns are known by their names, as in any table.

    Args:
        path: The Parquet or Arrow file to read.
        unpack: Gives the folder into which ``unpack_audio`` has written the audio within such a file.
    """
    with _reading(path):
        schema = _schema(path)
        embedded = _audio_column(schema)
        columns = _columns(schema, embedded, path)
        headings = {column.role: column.heading for column in columns if column.role and column.heading != embedded}
        rows = [row for batch in _batches(path, list(headings.values())) for row in batch.to_pylist()]
        files = _audio_files(path, embedded, unpack) if embedded else []
    if "id" in headings and len({str(row[headings["id"]]) for row in rows}) < len(rows):  # FLEURS numbers its sentences
        columns = [Column(column.heading) if column.role == "id" else column for column in columns]
        del headings["id"]
    values = []
    for index, row in enumerate(rows):
        fields = {role: as_field(row[heading]) for role, heading in headings.items()}
        if row[headings["text"]] is None:
            complain(f"{path}, row {index + 1}: has no text. Add it or remove the row.")
        else:
            values.append((index + 1, {**fields, "audio": files[index]} if embedded else fields))
    return Rows(columns, values, decimal_comma=False, holds_audio=bool(embedded))


def unpack_audio(path: Path, folder: Path) -> None:
    """Write the audio of each row that has any into ``folder``, as ``ROW/NAME``.

    It keeps the name that the row gives it, if all those differ, since ids are made from it.
    """
    import numpy as np
    import soundfile

    with _reading(path):
        column = _audio_column(_schema(path))
        assert column is not None
        names = _file_names(path, column)
        for index, audio in enumerate(_audio_values(path, column)):
            file = folder / str(index) / names[index]
            if audio.get("bytes"):
                file.parent.mkdir()
                file.write_bytes(audio["bytes"])
            elif audio.get("array") is not None and (audio.get("sampling_rate") or 0) > 0:
                file.parent.mkdir()
                samples = np.asarray(audio["array"], np.float32).T  # [channels, N] is Hugging Face's order
                soundfile.write(file.with_suffix(".wav"), samples, audio["sampling_rate"], "FLOAT")


def _audio_files(path: Path, column: str, unpack: Callable[[Path], Path] | None) -> list[str]:
    """For each row the file that its audio was unpacked into, or else the path that it gives."""
    if unpack is None:
        raise TandemError(f"{path}: holds its own audio, which only data=folder unpacks. Give it as data.root.")
    folder = unpack(path)
    stated = _stated_paths(path, column)
    return [str(next((folder / str(index)).glob("*"), name)) for index, name in enumerate(stated)]


def _file_names(path: Path, column: str) -> list[str]:
    stated = [PureWindowsPath(name) for name in _stated_paths(path, column)]  # which takes either kind of slash
    stems = [re.sub(r'^\.|[\0-\x1f<>:"|?*]', "_", as_id(name.stem)) for name in stated]
    if not all(0 < len(stem.encode()) <= LONGEST_STEM for stem in stems) or len(set(stems)) < len(stems):
        stems = [f"{as_id(path.stem)}-{index:06}" for index in range(len(stated))]
    # Decoders know a format by its content, so a missing suffix does no harm.
    suffixes = [name.suffix if name.suffix.lower() in AUDIO_SUFFIXES else ".audio" for name in stated]
    return [stem + suffix for stem, suffix in zip(stems, suffixes)]


def _stated_paths(path: Path, column: str) -> list[str]:
    """The ``path`` within each row's audio, which is read without the audio itself."""
    import pyarrow as pa

    audio_type = _schema(path).field(column).type
    if not pa.types.is_struct(audio_type) or audio_type.get_field_index("path") < 0:
        return ["" for batch in _batches(path, [column]) for _ in range(len(batch))]
    wanted = column if path.suffix.lower() == ".arrow" else f"{column}.path"
    names = (name for batch in _batches(path, [wanted]) for name in batch.column(0).field("path").to_pylist())
    return [as_field(name) for name in names]


def _audio_values(path: Path, column: str) -> Iterator[dict[str, Any]]:
    for batch in _batches(path, [column]):
        for value in batch.column(0):
            audio = value.as_py()
            yield audio if isinstance(audio, dict) else {"bytes": audio}


def _audio_column(schema: Any) -> str | None:
    """The column that holds audio itself, as a file's bytes or as samples. One called audio comes first."""
    import pyarrow as pa

    names = []
    for field in schema:
        keys = {child.name for child in field.type} if pa.types.is_struct(field.type) else set()
        is_binary = pa.types.is_binary(field.type) or pa.types.is_large_binary(field.type)
        if is_binary or "bytes" in keys or {"array", "sampling_rate"} <= keys:
            names.append(field.name)
    called_audio = [column.heading for column in read_headings(names) if column.role == "audio"]
    others = [name for name in names if "image" not in name.lower() and not read_headings([name])[0].role]
    return next(iter(called_audio + others), None)


def _columns(schema: Any, embedded: str | None, path: Path) -> list[Column]:
    import pyarrow as pa

    columns = []
    for field, column in zip(schema, read_headings(schema.names)):
        if field.name == embedded:
            columns.append(Column(field.name, "audio"))
        elif pa.types.is_nested(field.type) or (embedded and column.role in ROLES_OF_A_SOURCE):
            columns.append(Column(field.name))
        else:
            columns.append(column)
    columns = one_for_each_role(columns)
    for role in ("audio", "text"):
        if role not in (column.role for column in columns):
            raise TandemError(
                f"{path}: has no column for the {role}, only {some(schema.names, 20) or 'none'}. "
                f"Call it {USUAL[role].split()[0]}."
            )
    return columns


def _schema(path: Path) -> Any:
    import pyarrow.parquet

    return _arrow_table(path).schema if path.suffix.lower() == ".arrow" else pyarrow.parquet.read_schema(path)


def _batches(path: Path, columns: list[str]) -> Iterator[Any]:
    import pyarrow.parquet

    if path.suffix.lower() == ".arrow":
        yield from _arrow_table(path).select(columns).to_batches(BATCH_ROWS)
    else:
        with pyarrow.parquet.ParquetFile(path) as file:
            yield from file.iter_batches(BATCH_ROWS, columns=columns)


def _arrow_table(path: Path) -> Any:
    """The file mapped into memory. Hugging Face writes Arrow's stream format, and other programs its file format."""
    import pyarrow as pa

    mapped = pa.memory_map(str(path))
    is_file_format = mapped.read(6) == b"ARROW1"
    mapped.seek(0)
    return (pa.ipc.open_file if is_file_format else pa.ipc.open_stream)(mapped).read_all()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn pyarrow's absence and its errors into messages."""
    try:
        import pyarrow as pa
    except ImportError:
        raise TandemError(f"{path}: reading Parquet and Arrow files needs pyarrow. Run: pip install pyarrow") from None
    if not path.is_file():
        raise TandemError(f"{path}: there is no such file. Check the path.")
    with open(path, "rb") as file:
        if file.read(32).startswith(b"version https://git-lfs"):
            raise TandemError(f"{path}: is only Git LFS's pointer to the file. Run `git lfs pull` in its folder.")
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if getattr(error, "errno", None):  # the system's error, such as a full disk, and not pyarrow's
            raise
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise TandemError(f"{path}: cannot be read as a table ({cause}). Copy or download it again.") from None
