"""The one place where users' text files are decoded."""

import codecs
import gzip
import io
import logging
import re
import unicodedata
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import regex

from tandem.errors import TandemError

log = logging.getLogger(__name__)

LONGEST_LINE = 1_000_000  # characters
GZIP_MAGIC = b"\x1f\x8b"
EXAMINED_BYTES = 4096  # at the start of a file, to tell its encoding and whether it is text
MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8"}
# A byte-order mark can stand inside a file too, where files were concatenated.
INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
REPLACEMENT = "\ufffd"
# Bytes that do not decode become U+0000, which no text holds. A valid file may hold the replacement character.
MARK_UNDECODABLE = "tandem.zero"
codecs.register_error(MARK_UNDECODABLE, lambda error: ("\0", error.end))
# How the files start that are given in place of text.
NOT_TEXT = {
    rb"BZh[1-9]1AY&SY": "compressed with bzip2",
    rb"\xfd7zXZ\0": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "an archive, perhaps compressed",
    rb"PK\x03\x04": "a compressed ZIP archive, or a binary office document",
    rb"\xd0\xcf\x11\xe0|%PDF-": "a binary office document",
    rb"\{\\rtf1": "rich text (RTF)",
    rb"PAR1\x15|ARROW1\0": "a binary Parquet or Arrow table",
    rb"Trie Language Model|(?s:.{4})Darpa Trigram LM": "a binary language model of CMU Sphinx",
    rb"mmap lm ": "a binary language model of KenLM",
    rb"Q?blmtI? \d+ ": "a binary language model of IRSTLM",
    rb"SRILM_BINARY": "a binary language model of SRILM",
    rb"\xd6\xfd\xb2\x7e": "a binary FST",
    rb"ooBinaryFile": "a binary file of Praat",
}


class FileKind(NamedTuple):
    """A kind of text file, and the limit on its size."""

    wanted: str
    """What a message asks for."""
    largest: int
    """In bytes. Most kinds are held in memory whole, at several times their size."""


TEXT = FileKind("plain text", 2 << 30)
TRANSCRIPT = FileKind("a transcript in plain text", 32 << 20)
TABLE = FileKind("a table saved as CSV, TSV or JSON Lines", 2 << 30)
LEXICON = FileKind("a lexicon in plain text", 256 << 20)
ARPA = FileKind("a language model as ARPA text", 8 << 30)


def read_lines(path: Path, encoding: str | None = None, kind: FileKind = TEXT) -> Iterator[tuple[int, str]]:
    """Yield the number and the stripped text of each line that is not blank."""
    return ((number, text) for number, line in enumerate(every_line(path, encoding, kind), 1) if (text := line.strip()))


def every_line(path: Path, encoding: str | None = None, kind: FileKind = TEXT) -> Iterator[str]:
    """Yield each line as ``normalised`` gives it. The arguments are those of ``verbatim_lines``."""
    return map(normalised, verbatim_lines(path, encoding, kind))


def normalised(text: str) -> str:
    """``text`` in NFC, without byte-order marks and zero-width spaces."""
    is_plain = text.isascii() and "\x1a" not in text
    return text if is_plain else unicodedata.normalize("NFC", INVISIBLE.sub("", text))


def verbatim_lines(path: Path, encoding: str | None = None, kind: FileKind = TEXT) -> Iterator[str]:
    """Yield each line with the characters that it has, whatever its ending.

    Args:
        path: A file in UTF-8, 16 or 32, gzipped or not.
        encoding: Serves only if the file is in none of those.
        kind: What the file should be, for messages and for the limit on its size.
    """
    try:
        with open(path, "rb") as file:
            check_size(path, path.stat().st_size, kind)
            raw: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == GZIP_MAGIC else file
            start = raw.peek(EXAMINED_BYTES)[:EXAMINED_BYTES]
            unicode = _marked_encoding(start)
            if found := _not_text(start, unicode):
                raise TandemError(f"{path}: is {found}. Unpack or convert it, and give {kind.wanted}, gzipped or not.")
            encoding = unicode or _unmarked_encoding(raw, encoding)
            text = io.TextIOWrapper(raw, encoding=encoding, errors=MARK_UNDECODABLE)
            unpacked = 0
            replaced_in = []
            for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
                if len(line) == LONGEST_LINE:
                    raise TandemError(
                        f"{path}, line {number}: is over {LONGEST_LINE:,} characters long. Check the path."
                    )
                if "\0" in line:
                    raise TandemError(
                        f"{path}, line {number}: this is not {text.encoding.upper()} text. Save the file as UTF-8, "
                        "or name its encoding, as in data.encoding=cp1252."
                    )
                unpacked += len(line)
                if unpacked > kind.largest:
                    check_size(path, unpacked, kind)
                if REPLACEMENT in line:
                    replaced_in.append(number)
                yield line
            if replaced_in:
                _warn_of_replacements(path, replaced_in[0], len(replaced_in))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TandemError(f"{path}: the gzip file is damaged ({error}). Copy or download it again.") from None
    except OSError as error:
        raise TandemError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


@cache  # a file may be read several times
def _warn_of_replacements(path: Path, first_line: int, lines: int) -> None:
    others = f" and {lines - 1:,} more" if lines > 1 else ""
    log.warning(
        f"{path}, line {first_line}{others}: U+FFFD stands where an earlier conversion lost a character. The file is "
        "read as it is. Correct those words if they matter."
    )


def check_size(path: Path, size: int, kind: FileKind) -> None:
    """Refuse a file of ``size`` bytes if that is over the limit for its kind."""
    if size > kind.largest:
        limit = f"{kind.largest >> 30} GB" if kind.largest >> 30 else f"{kind.largest >> 20} MB"
        raise TandemError(f"{path}: is larger than {limit}, the limit for {kind.wanted}. Check the path, or prune it.")


def text_encoding(name: str) -> str:
    """``name``, if Python can decode text with it."""
    try:
        b"a".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise ValueError(f"there is no encoding '{name}'; give a name such as cp1252 or gbk") from None
    return name


def _marked_encoding(start: bytes) -> str | None:
    """The form of Unicode that a file's first bytes show, if any."""
    if marked := [name for mark, name in MARKS.items() if start.startswith(mark)]:
        return marked[0]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    # In UTF-16, the high bytes of Latin letters, spaces and digits are zero.
    if max(even_zeros, odd_zeros) > len(start) / 8 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _not_text(start: bytes, unicode: str | None) -> str | None:
    """What a file is, if its first bytes show that it is no text."""
    for pattern, description in NOT_TEXT.items():
        if re.match(pattern, start):
            return description
    # UTF-16 with no mark and few Latin letters has control bytes too, but never two zeros in a row.
    if not unicode and b"\0\0" in start and re.search(rb"[\x01-\x08]", start):
        return "a binary file"
    return None


def _unmarked_encoding(raw: Any, fallback: str | None) -> str:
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


# Marks of direction, soft hyphens and word joiners only guide the layout.
FORMAT_MARKS = re.compile("[\u00ad\u061c\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
WORD_SEPARATORS = "\u1361\u0f0b\u0f0c"  # Ethiopic and Tibetan write these in place of spaces
# Dashes, ellipses, round brackets and the stops of other scripts divide words wherever they stand. ASCII's stops do so
# between letters.
BETWEEN_WORDS = regex.compile(
    f"[()\u2013\u2014\u2026\u3008-\u3011\uff08\uff09\u266a\u266b{WORD_SEPARATORS}]"
    r"|(?![\0-\x7f])\p{Terminal_Punctuation}|--+|\.\.+|>>+|(?<=[\p{L}\p{M}])[,;!?]+(?=\p{L})"
)
TAG = re.compile(r"<.+>|\[.+\]")


def is_mark(character: str) -> bool:
    """Whether this is punctuation that is not read aloud."""
    return unicodedata.category(character)[0] == "P" and character not in "%&#@"


def without_punctuation(text: str) -> str:
    """Drop dashes between words and marks around them. Tags such as ``<unk>`` and ``[noise]`` stay whole."""
    if text.isalpha():
        return text
    words = []
    for word in BETWEEN_WORDS.sub(" ", text.replace("\u2019", "'")).split():
        marks = "".join(filter(is_mark, word))
        tag = word.strip(marks.replace("[", "").replace("]", ""))
        words.append(tag if TAG.fullmatch(tag) else word.strip(marks))
    return " ".join(filter(None, words))
