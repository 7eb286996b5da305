"""Fetching and unpacking a corpus."""

import http.client
import shutil
import tarfile
import tempfile
import urllib.request
import zlib
from pathlib import Path, PurePosixPath

from filelock import FileLock
from tqdm import tqdm

from tandem.errors import TandemError

TIMEOUT_SECONDS = 60


def download_archive(url: str, folder: Path) -> Path:
    """Unpack the regular files of a tar archive into ``folder``, which appears whole or not at all."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if folder.exists():
            return folder
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            archive = Path(scratch, "archive")
            unpacked = Path(scratch, "unpacked")
            try:
                _fetch(url, archive)
                _unpack(archive, unpacked)
            except (OSError, EOFError, ValueError, zlib.error, tarfile.TarError, http.client.HTTPException) as error:
                raise TandemError(
                    f"{url}: the download failed ({str(error).splitlines()[0]}). "
                    "Try again, or fetch and unpack the corpus yourself and give data.root."
                ) from None
            unpacked.rename(folder)
    return folder


def _fetch(url: str, path: Path) -> None:
    with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response, open(path, "wb") as file:
        size = int(response.headers.get("Content-Length") or 0)
        with tqdm.wrapattr(response, "read", total=size or None, desc="download", leave=False, disable=None) as source:
            shutil.copyfileobj(source, file)
        if file.tell() < size:
            raise EOFError(f"it stopped after {file.tell()} of {size} bytes")


def _unpack(archive: Path, folder: Path) -> None:
    folder.mkdir()
    with tarfile.open(archive) as tar:
        for member in tar:
            name = PurePosixPath(member.name)
            if name.is_absolute() or ".." in name.parts:
                raise ValueError(f"the archive names a path outside itself, {member.name}")
            if member.isfile() and (content := tar.extractfile(member)):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with open(folder / name, "wb") as file:
                    shutil.copyfileobj(content, file)
