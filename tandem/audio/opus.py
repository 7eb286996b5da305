"""Whole Ogg Opus files, decoded by the libopus that comes with PyAV.

It gives the samples that libsndfile gives, three times as fast as the libopus in ``soundfile``'s wheels. FFmpeg's own
interface to it would decode only at 48 kHz, so it is called directly.
"""

import ctypes
import struct
from collections.abc import Callable
from functools import cache
from typing import BinaryIO

import av
import numba
import numpy as np

from tandem.audio.ogg import read_packets

OPUS_RATE = 48_000  # hertz: a stream counts its samples at this rate, whatever it is decoded at
LONGEST_PACKET_SECONDS = 0.12
HEADER = struct.Struct("<8sBBHIhB")  # RFC 7845, section 5.1
HEADER_PACKETS = 2  # that header, and the comments


def decode_whole(file: BinaryIO, rate: int, samples: int) -> np.ndarray | None:
    """Decode a file that libsndfile has opened as Opus. Returns ``[samples]``, or None to leave it to libsndfile.

    That is so for any stream but a plain one of one channel, and where PyAV does not show its libopus.

    Args:
        file: Open at its start.
        rate: In hertz, as libsndfile gives it.
        samples: The length, likewise.
    """
    if (libopus := _libopus()) is None:
        return None
    if (packets := read_packets(file)) is None:
        return None
    payload, sizes = packets
    if len(sizes) <= HEADER_PACKETS or sizes[0] < HEADER.size:
        return None
    _, _, channels, pre_skip, _, gain, mapping = HEADER.unpack_from(payload)
    if channels != 1 or gain or mapping:
        return None
    first = pre_skip * rate // OPUS_RATE
    longest_packet = round(LONGEST_PACKET_SECONDS * rate)
    output = np.empty(first + samples + longest_packet, np.float32)
    decoder = np.empty(libopus.opus_decoder_get_size(channels), np.uint8)
    if libopus.opus_decoder_init(ctypes.c_void_p(decoder.ctypes.data), rate, channels):
        return None
    sound = np.frombuffer(payload, np.uint8, offset=sizes[:HEADER_PACKETS].sum())
    sound_sizes = sizes[HEADER_PACKETS:]
    decoded = _decode_packets(libopus.opus_decode_float, decoder, sound, sound_sizes[sound_sizes > 0], output)
    return output[first : first + samples] if decoded >= first + samples else None


@cache
def _libopus() -> ctypes.CDLL | None:
    """PyAV's extension, through which Linux and macOS also find the symbols of the libraries that it links."""
    try:
        library = ctypes.CDLL(av._core.__file__)
        pointer = ctypes.c_void_p
        library.opus_decode_float.argtypes = [pointer, pointer, ctypes.c_int32, pointer, ctypes.c_int, ctypes.c_int]
    except (OSError, AttributeError):
        return None
    return library


@numba.njit(cache=True, nogil=True)
def _decode_packets(
    decode: Callable[..., int], decoder: np.ndarray, payload: np.ndarray, sizes: np.ndarray, output: np.ndarray
) -> int:
    """Fill ``output`` from the packets, which lie end to end. Returns the number of samples, or -1 after an error."""
    start = 0
    decoded = 0
    for size in sizes:
        room = len(output) - decoded
        count = decode(decoder.ctypes, payload[start:].ctypes, size, output[decoded:].ctypes, room, 0)
        if count < 0:
            return -1
        start += size
        decoded += count
    return decoded
