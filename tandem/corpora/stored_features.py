"""Reading features that another program computed: Kaldi archives, HTK files, NumPy files and Lhotse manifests."""

import re
import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tandem.corpora.folder import file_name
from tandem.corpora.listing import ROUNDING_SECONDS
from tandem.errors import TandemError
from tandem.formats.text import read_lines

HTK_UNITS_PER_SECOND = 1e7  # HTK counts time in 100 ns
HTK_SUFFIXES = (".htk", ".mfc", ".mfcc", ".plp", ".fbk", ".fea", ".feat")
HTK_HEADER = struct.Struct(">iihH")
HTK_COMPRESSED = 0o2000
HTK_COMPRESSION_ROWS = 4  # the header counts the scales and offsets as this many frames
KALDI_MATRICES = (b"\0BFM", b"\0BDM", b"\0BCM")  # the archive may hold pickles too, which are never opened
LHOTSE_STORAGE = ("lilcom_chunky", "lilcom_files", "numpy_files", "lilcom_hdf5", "chunked_lilcom_hdf5", "numpy_hdf5")


class StoredFeatures(NamedTuple):
    """One utterance's features, not yet read. ``frame_seconds`` is their shift, if the format gives it."""

    file: Path
    read: Callable[[], np.ndarray]
    frame_seconds: float | None = None
    is_part: bool = False
    """Whether they are a supervision's part of a cut. Another manifest may have the supervision's own cut."""

    def load(self, utterance: str) -> np.ndarray:
        """The frames ``[T, D]`` in float32."""
        try:
            frames = np.asarray(self.read(), np.float32)
        except Exception as error:  # each format's library has errors of its own
            cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
            raise TandemError(
                f"{self.file}: the features of {utterance} cannot be read ({cause}). Write them again."
            ) from None
        if frames.ndim != 2 or not np.isfinite(frames).all():
            raise TandemError(
                f"{self.file}: the features of {utterance}, of shape {list(frames.shape)}, are not a matrix of finite "
                "numbers with a row for each frame. Write them again."
            )
        return frames


Entry = tuple[str, StoredFeatures]


def index_features(paths: tuple[Path, ...], encoding: str | None = None) -> dict[str, StoredFeatures]:
    """By utterance id. A path is a ``.scp`` or ``.ark`` file, a Lhotse manifest, or a folder of NumPy or HTK files."""
    index: dict[str, StoredFeatures] = {}
    for path in paths:
        for name, features in _entries(path, encoding):
            known = index.setdefault(name, features)
            if known.is_part != features.is_part:
                index[name] = features if known.is_part else known
            elif known is not features:
                raise TandemError(f"{path}: {name} has features twice, also in {index[name].file}. Keep one.")
    return index


def find_features(index: dict[str, StoredFeatures], utterance: str) -> StoredFeatures | None:
    """The features of the utterance with this id, if any. A file may be named as ``tandem extract`` names it."""
    return index.get(utterance) or index.get(file_name(utterance))


def _entries(path: Path, encoding: str | None) -> list[Entry]:
    try:
        if path.is_dir():
            files = sorted(file for file in path.rglob("[!.]*") if file.suffix.lower() in (".npy", *HTK_SUFFIXES))
            entries = [(file.stem, _single_file(file)) for file in files]
        elif path.suffix == ".ark":
            entries = list(_archive(path))
        elif path.name.endswith((".jsonl", ".jsonl.gz", ".json", ".json.gz")):
            entries = list(_manifest(path))
        else:
            entries = list(_script(path, encoding))
    except OSError as error:
        raise TandemError(f"{error.filename or path}: cannot be read ({error.strerror}). Check the path.") from None
    if not entries:
        raise TandemError(f"{path}: holds no features. Give a .scp or .ark file, cuts, or a folder of .npy or .htk.")
    return entries


def _single_file(file: Path) -> StoredFeatures:
    if file.suffix.lower() == ".npy":
        return StoredFeatures(file, partial(np.load, file, allow_pickle=False))
    with open(file, "rb") as opened:
        period = HTK_HEADER.unpack(opened.read(HTK_HEADER.size).ljust(HTK_HEADER.size))[1]
    return StoredFeatures(file, partial(_read_htk, file), period / HTK_UNITS_PER_SECOND)


def _read_htk(file: Path) -> np.ndarray:
    content = file.read_bytes()
    count, _, frame_bytes, kind = HTK_HEADER.unpack_from(content)
    body = content[HTK_HEADER.size :]
    if min(count, frame_bytes) < 0 or len(body) - count * frame_bytes not in (0, 2):  # a checksum may follow
        raise ValueError("its length is not that of a big-endian HTK file with this header")
    if not kind & HTK_COMPRESSED:
        return np.frombuffer(body, ">f4", count * frame_bytes // 4).reshape(count, frame_bytes // 4)
    dim = frame_bytes // 2
    scales, offsets = np.frombuffer(body, ">f4", 2 * dim).reshape(2, dim)
    values = np.frombuffer(body, ">i2", (count - HTK_COMPRESSION_ROWS) * dim, offset=8 * dim)
    return (values.reshape(-1, dim) + offsets) / scales


def _script(path: Path, encoding: str | None) -> Iterator[Entry]:
    """Lines of Kaldi's ``ID FILE:OFFSET``, or of a file with or without an id before it."""
    for number, line in read_lines(path, encoding):
        where = f"{path}, line {number}"
        if line.endswith(("|", "]")):
            raise TandemError(f"{where}: commands and ranges are not read. Write an archive, as copy-feats does.")
        if whole := _beside(line, path):
            yield whole.stem, _single_file(whole)
            continue
        parts = re.fullmatch(r"(\S+)\s+(.+?)(?::(\d+))?", line)
        if parts is None or (file := _beside(parts[2], path)) is None:
            raise TandemError(f"{where}: there is no file '{parts[2] if parts else line}'. Correct the line.")
        if parts[3] is None and file.suffix.lower() in (".npy", *HTK_SUFFIXES):
            yield parts[1], _single_file(file)
        else:
            yield parts[1], StoredFeatures(file, partial(_read_kaldi, file, int(parts[3] or 0)))


def _beside(name: str, listing: Path) -> Path | None:
    """A relative path starts at the working folder, as in Kaldi, or else at the list's."""
    return next((file for file in (Path(name), listing.parent / name) if len(name) < 4000 and file.is_file()), None)


def _read_kaldi(file: Path, offset: int, end: list[int] | None = None) -> np.ndarray:
    """The matrix at ``offset``. Where it ends is appended to ``end``."""
    from kaldiio.matio import read_kaldi

    with open(file, "rb") as opened:
        opened.seek(offset)
        start = opened.read(4)
        if start not in KALDI_MATRICES and not start.lstrip().startswith(b"["):
            raise ValueError(f"no Kaldi matrix starts at byte {offset}")
        opened.seek(offset)
        matrix = read_kaldi(opened)
        if end is not None:
            end.append(opened.tell())
    return matrix


def _archive(path: Path) -> Iterator[Entry]:
    ends = [0]
    with open(path, "rb") as file:
        while (start := file.read(1024)).strip():
            key = re.match(rb"\s*(\S+) ", start)
            if key is None:
                raise TandemError(f"{path}: no utterance id starts at byte {ends[-1]}. Write the archive again.")
            name = key[1].decode(errors="replace")
            offset = ends[-1] + key.end()
            StoredFeatures(path, partial(_read_kaldi, path, offset, ends)).load(name)
            yield name, StoredFeatures(path, partial(_read_kaldi, path, offset))
            file.seek(ends[-1])


def _manifest(path: Path) -> Iterator[Entry]:
    """Each cut's features under its id, and the part that each supervision covers under the utterance's id."""
    from lhotse import CutSet

    from tandem.corpora.supervisions import choose_utterances, misfit

    try:
        cuts = list(CutSet.from_file(path))
    except Exception as error:  # Lhotse raises whatever its parsers do
        raise TandemError(f"{path}: is not a manifest of Lhotse cuts ({str(error)[:200]}). Write it again.") from None
    parts = {}
    for placed in choose_utterances([cuts]).utterances:
        is_part = misfit(placed.cut, placed.supervision) > ROUNDING_SECONDS
        if is_part or placed.id != placed.cut.id:
            read = partial(_read_part, placed.cut, placed.supervision)
            parts[placed.id] = _of_cut(placed.cut, path)._replace(read=read, is_part=is_part)
    yield from ((cut.id, _of_cut(cut, path)) for cut in cuts if cut.id not in parts)
    yield from parts.items()


def _of_cut(cut: Any, manifest: Path) -> StoredFeatures:
    """Lhotse mixes the features of a mixture's tracks as it reads them."""
    from tandem.corpora.supervisions import layers

    stored = [layer.cut.features for layer in layers(cut)]
    if not stored or any(features is None or features.storage_type not in LHOTSE_STORAGE for features in stored):
        raise TandemError(f"{manifest}: {cut.id} has no features in files. Store them as {LHOTSE_STORAGE[0]}.")
    storage = Path(stored[0].storage_path)
    file = storage / stored[0].storage_key if storage.is_dir() else storage
    return StoredFeatures(file, cut.load_features, stored[0].frame_shift)


def _read_part(cut: Any, supervision: Any) -> np.ndarray:
    start = max(supervision.start, 0)
    return cut.truncate(offset=start, duration=min(supervision.end, cut.duration) - start).load_features()
