"""The pages of an Ogg file (RFC 3533): checking them, which is much quicker than decoding it, and their packets."""

import os
import re
import struct
import zlib
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

import numpy as np

PAGE_HEADER = struct.Struct("<4sBBqIIIB")
FIRST_PAGE = b"OggS\0\2"  # how the first page of a stream begins
SEARCHED_BYTES = 1 << 20  # at a time
CHECKSUM_BYTES = slice(22, 26)  # of a page
MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
ALL_BITS = 0xFFFFFFFF
FULL_SEGMENT = 255  # bytes; a shorter segment ends its packet

# The samples at 48 kHz in a frame of each configuration of Opus (RFC 6716, table 2).
OPUS_FRAMES = [480, 960, 1920, 2880] * 3 + [480, 960] * 2 + [120, 240, 480, 960] * 4
VORBIS_BLOCK_SIZES_BYTE = 28  # of its first header
GAP_SAMPLES = 5760  # by which a page's time may run ahead: the longest packet, which may have begun a page earlier

MostSamples = Callable[[bytes], int]
"""The most samples that a packet can hold, given its first bytes."""


class Page(NamedTuple):
    """A page of a stream. Its ``time`` counts the samples up to its last whole packet, and is -1 if it has none."""

    serial: int
    number: int
    time: int
    segment_sizes: bytes
    body: bytes


def is_one_whole_stream(file: BinaryIO) -> bool:
    """Whether all of ``file`` is the pages of one stream, with none missing or damaged, and no gap in their times."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if (first := _read_page(file)) is None or first.number != 0:
        return False
    clock = _Clock(first)
    pages = 1
    while file.tell() < size:
        page = _read_page(file)
        if page is None or (page.serial, page.number) != (first.serial, pages) or clock.jumps_at(page):
            return False
        pages += 1
    return True


def read_packets(file: BinaryIO) -> tuple[bytes, np.ndarray] | None:
    """The packets of ``file`` end to end, and the size of each. None unless it is one stream with all its pages."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    pages: list[Page] = []
    while file.tell() < size:
        page = _read_page(file)
        if page is None or page.number != len(pages) or (pages and page.serial != pages[0].serial):
            return None
        pages.append(page)
    segment_sizes = np.frombuffer(b"".join(page.segment_sizes for page in pages), np.uint8)
    packet_ends = segment_sizes.cumsum(dtype=np.int64)[segment_sizes < FULL_SEGMENT]
    return b"".join(page.body for page in pages), np.diff(packet_ends, prepend=0)


def chain_starts(file: BinaryIO) -> list[int]:
    """Where each of the Ogg files that were joined in ``file`` begins. A file of another format has one start, 0."""
    starts = [0]
    file.seek(0)
    if file.read(len(FIRST_PAGE)) != FIRST_PAGE:
        return starts
    end_of_first_pages = 0
    for position in _positions_of(FIRST_PAGE, file):
        file.seek(position)
        if _read_page(file):
            if position > end_of_first_pages:  # streams that play together have their first pages side by side
                starts.append(position)
            end_of_first_pages = file.tell()
    return starts


def _positions_of(pattern: bytes, file: BinaryIO) -> list[int]:
    positions = []
    for start in range(0, file.seek(0, os.SEEK_END), SEARCHED_BYTES):
        file.seek(start)
        block = file.read(SEARCHED_BYTES + len(pattern) - 1)
        positions += [start + match.start() for match in re.finditer(re.escape(pattern), block)]
    return positions


def _read_page(file: BinaryIO) -> Page | None:
    """The next page, or None if it is damaged."""
    header = file.read(PAGE_HEADER.size)
    if len(header) < PAGE_HEADER.size:
        return None
    magic, _, _, time, serial, number, checksum, segments = PAGE_HEADER.unpack(header)
    segment_sizes = file.read(segments)
    body = file.read(sum(segment_sizes))
    page = bytearray(header + segment_sizes + body)
    page[CHECKSUM_BYTES] = bytes(4)
    is_whole = magic == b"OggS" and checksum == _checksum(page)
    return Page(serial, number, time, segment_sizes, body) if is_whole else None


class _Clock:
    """Compares the times of the pages that follow a stream's ``first`` with the sound that they hold."""

    def __init__(self, first: Page) -> None:
        self.most_samples = _packet_measure(first.body)
        self.time = 0
        self.samples_since = 0
        self.inside_packet = False

    def jumps_at(self, page: Page) -> bool:
        """Whether the time of ``page``, the next one, has run ahead. The first time of a stream may be any."""
        if self.most_samples is None:
            return False
        start = 0
        for size in page.segment_sizes:
            if size and not self.inside_packet:
                self.samples_since += self.most_samples(page.body[start : start + 2])
            self.inside_packet = size == FULL_SEGMENT
            start += size
        if page.time <= 0:
            return False
        jumps = self.time > 0 and page.time - self.time > self.samples_since + GAP_SAMPLES
        self.time = page.time
        self.samples_since = 0
        return jumps


def _packet_measure(first_header: bytes) -> MostSamples | None:
    if first_header.startswith(b"OpusHead"):
        return _opus_samples
    if first_header.startswith(b"\x01vorbis") and len(first_header) > VORBIS_BLOCK_SIZES_BYTE:
        long_block = 1 << (first_header[VORBIS_BLOCK_SIZES_BYTE] >> 4)
        return lambda _: long_block // 2
    return None


def _opus_samples(packet: bytes) -> int:
    """RFC 6716, section 3.1."""
    frames = (1, 2, 2, packet[-1] & 0x3F)[packet[0] & 3]
    return frames * OPUS_FRAMES[packet[0] >> 3]


def _checksum(page: bytearray) -> int:
    """Ogg's CRC has zlib's polynomial, with the bits in the other order and without its two inversions."""
    mirrored = zlib.crc32(page.translate(MIRRORED), ALL_BITS) ^ ALL_BITS
    return int(f"{mirrored:032b}"[::-1], 2)
