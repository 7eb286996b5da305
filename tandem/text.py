"""The one place where users' text files are decoded."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tandem.errors import TandemError

LONGEST_LINE = 1_000_000  # characters
LARGEST_FILE = 8 << 30  # bytes on disk
MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8"}
# A byte-order mark can stand inside a file too, where files were concatenated.
INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def read_lines(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yield the number and the stripped text of each line that is not blank."""
    return ((number, text) for number, line in enumerate(every_line(path, encoding), 1) if (text := line.strip()))


def every_line(path: Path, encoding: str | None = None) -> Iterator[str]:
    """Yield each line in NFC, whatever its ending. Takes UTF-8, 16 or 32, gzipped or not, and else ``encoding``."""
    try:
        with open(path, "rb") as file:
            if path.stat().st_size > LARGEST_FILE:
                raise TandemError(f"{path}: is larger than {LARGEST_FILE >> 30} GB. Check the path, or prune the file.")
            raw: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            text = io.TextIOWrapper(raw, encoding=_encoding(raw, encoding), errors="replace")
            for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
                if len(line) == LONGEST_LINE:
                    raise TandemError(
                        f"{path}, line {number}: is over {LONGEST_LINE:,} characters long. Check the path."
                    )
                if "\ufffd" in line or "\0" in line:
                    raise TandemError(
                        f"{path}, line {number}: this is not {text.encoding.upper()} text. Save the file as UTF-8, "
                        "or name its encoding, as in data.encoding=cp1252."
                    )
                yield (
                    line
                    if line.isascii() and "\x1a" not in line
                    else unicodedata.normalize("NFC", INVISIBLE.sub("", line))
                )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TandemError(f"{path}: the gzip file is damaged ({error}). Copy or download it again.") from None
    except OSError as error:
        raise TandemError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def text_encoding(name: str) -> str:
    """``name``, if Python can decode text with it."""
    try:
        b"a".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise ValueError(f"there is no encoding '{name}'; give a name such as cp1252 or gbk") from None
    return name


def _encoding(raw: Any, fallback: str | None) -> str:
    start = raw.peek(4096)[:4096]
    if marked := [name for mark, name in MARKS.items() if start.startswith(mark)]:
        return marked[0]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 > 4 * min(even, odd):  # the high bytes of Latin letters, spaces and digits
        return "utf-16-be" if even > odd else "utf-16-le"
    if fallback:
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for block in iter(lambda: raw.read(1 << 20), b""):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return fallback
        finally:
            raw.seek(0)
    return "utf-8"


def without_punctuation(text: str) -> str:
    """Drop dashes between words and marks around them. Tags such as ``<unk>`` and ``[noise]`` stay whole."""
    words = []
    for word in re.sub(
        "[\u2013\u2014\u2026\u3001\u3002\uff0c\uff01\uff1f]|--+", " ", text.replace("\u2019", "'")
    ).split():
        if not re.fullmatch(r"<.+>|\[.+\]", word):
            marks = [c for c in word if unicodedata.category(c)[0] == "P" and c not in "%&#@"]
            word = word.strip("".join(marks))
        words.append(word)
    return " ".join(filter(None, words))
