"""Checking the pages of an Ogg file (RFC 3533), which is much quicker than decoding it."""

import struct
import zlib
from typing import BinaryIO

PAGE_HEADER = struct.Struct("<4sBBqIIIB")
CHECKSUM_BYTES = slice(22, 26)  # of a page
MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
ALL_BITS = 0xFFFFFFFF


def is_one_whole_stream(file: BinaryIO) -> bool:
    """Whether all of ``file`` is the pages of one stream, with none missing or damaged."""
    file.seek(0)
    serials = set()
    pages = 0
    while header := file.read(PAGE_HEADER.size):
        if len(header) < PAGE_HEADER.size:
            return False
        magic, _, _, _, serial, number, checksum, segments = PAGE_HEADER.unpack(header)
        segment_sizes = file.read(segments)
        page = bytearray(header + segment_sizes + file.read(sum(segment_sizes)))
        page[CHECKSUM_BYTES] = bytes(4)
        if magic != b"OggS" or number != pages or checksum != _checksum(page):
            return False
        serials.add(serial)
        pages += 1
    return len(serials) == 1


def _checksum(page: bytearray) -> int:
    """Ogg's CRC has zlib's polynomial, with the bits in the other order and without its two inversions."""
    mirrored = zlib.crc32(page.translate(MIRRORED), ALL_BITS) ^ ALL_BITS
    return int(f"{mirrored:032b}"[::-1], 2)
