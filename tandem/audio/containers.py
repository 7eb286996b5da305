"""Decoding with FFmpeg's libraries what a player would play: the default track, at the container's times.

packets   . . . . [a][b][c] . . . [d][bad][e]      the picture starts first, a stream drops out, a packet is damaged
samples   0 0 0 0  a  b  c  0 0 0  d   0   e
"""

import os
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, BinaryIO

import av
import numpy as np

from tandem.audio.blocks import BLOCK, RATES, Block, unreadable
from tandem.audio.channels import mono
from tandem.audio.ogg import chain_starts
from tandem.errors import TandemError, some

# In other formats, such as MP3, FFmpeg makes the times up from the lengths of the packets.
FORMATS_WITH_TIMES = {"asf", "avi", "flac", "flv", "matroska", "mov", "mpeg", "mpegts", "mxf", "nut", "ogg", "rm"}
FORMATS_WITH_LENGTH = {"flac", "mov"}  # whose header has each track's true length
BROADCAST_FORMATS = {"mpeg", "mpegts", "ogg"}  # whose clock may start anew, as it does where files were joined
MPEG_DECODERS = {"mp2", "mp2float", "mp3", "mp3float"}  # they label each frame with the rate of the one before

# All in seconds.
LATE_START = 0.04  # a shorter delay, of under one picture, is only an encoder's
JITTER = 0.1  # by which the time of a packet may be off
LONGEST_GAP = 3600.0  # a longer jump is a fault of the clock, and no time has passed
LONGEST_BROADCAST_GAP = 10.0  # as in the program ffmpeg
MISSING_END = 0.5

MOST_READ_ERRORS = 100  # in a row, before the rest of a file is given up


def open_container(file: Any, **arguments: Any) -> Any:
    """``av.open`` for reading. Tags that are not UTF-8 are no error, which PyAV has to be told before its 19."""
    if int(av.__version__.partition(".")[0]) < 19:
        arguments["metadata_errors"] = "ignore"
    return av.open(file, "r", **arguments)


def decode(file: BinaryIO, name: str, warn: Callable[[str], object], ignore_length: bool = False) -> Iterator[Block]:
    """The sound of a file, in blocks that all have the rate and the channels of its start.

    Args:
        file: Open for reading. Its format is told by its content.
        name: What messages call it.
        warn: Is told of the tracks that are left out, and at the end of what was mended.
        ignore_length: Whether a WAV file is read beyond the length that its header gives.
    """
    options = {"protocol_whitelist": "none"}  # a playlist would otherwise open other files, or the network
    if ignore_length:
        options["ignore_length"] = "1"
    starts = chain_starts(file)  # FFmpeg would keep the first one's decoder for Ogg files that were joined
    track = _Track(name)
    try:
        for start, end in pairwise([*starts, file.seek(0, os.SEEK_END)]):
            try:
                container = open_container(_Nameless(file, start, end), options=options)
            except av.FFmpegError:
                if len(starts) == 1:
                    raise
                track.damaged_at.append(track.now)
                continue
            with container:
                yield from track.blocks(container, _default_stream(container, name, warn))
        yield from track.rest()
        for warning in track.warnings():
            warn(f"{name}: {warning}")
    except (av.FFmpegError, ValueError) as error:
        if _lacks_index(file):
            raise TandemError(
                f"{name}: cannot be read as audio, because it was cut short and an MP4 file has its index at the end. "
                "Copy it again, or have a repair tool rebuild the index."
            ) from None
        raise unreadable(name, error) from None


def _default_stream(container: Any, name: str, warn: Callable[[str], object]) -> Any:
    """The first audio stream that is marked as the default, or else the first."""
    streams = list(container.streams.audio)
    decodable = [stream for stream in streams if stream.codec_context is not None]
    if not decodable:
        raise unreadable(name, "FFmpeg has no decoder for its sound" if streams else "It holds no sound")
    defaults = [stream for stream in decodable if stream.disposition & av.stream.Disposition.default]
    chosen = (defaults or decodable)[0]
    if len(streams) > 1:
        number = streams.index(chosen)
        warn(
            f"{name}: has {len(streams)} audio tracks, and only track {number + 1}, which a player would take, is "
            f"used. To use another, copy it out: `ffmpeg -i FILE -map 0:a:{int(number == 0)} OUT.flac` gives track "
            f"{int(number == 0) + 1}."
        )
    return chosen


class _Track:
    """Decodes the sound of the file called ``name``, and notes what it had to mend. Times are in seconds."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.container: Any = None
        self.stream: Any = None
        self.format = ""
        self.declared_seconds = 0.0
        self.converter: _Converter | None = None
        self.now = 0.0
        """The length of the sound so far."""
        self.origin = 0.0
        """The container's time for the start of the sound."""
        self.lost = 0.0
        """The length of the bad packets since the last good one."""
        self.damaged_at: list[float] = []
        self.gaps_at: list[float] = []
        self.jumps_at: list[float] = []
        self.gave_up = False

    def blocks(self, container: Any, stream: Any) -> Iterator[Block]:
        """The sound of one audio ``stream`` of ``container``, which follows that of any earlier call."""
        self.container = container
        self.stream = stream
        self.format = container.format.name.partition(",")[0]
        self.origin = (container.start_time or 0) / av.time_base - self.now
        if self.format in FORMATS_WITH_LENGTH:
            self.declared_seconds = float((stream.duration or 0) * stream.time_base)
        for frame in self._frames():
            if frame.sample_rate not in RATES:
                raise unreadable(self.name, f"Its sample rate is {frame.sample_rate}")
            self.converter = self.converter or _Converter(frame, self.name)
            pause = self._pause_before(frame)
            yield from self.converter.silence(pause)
            yield from self.converter.converted(frame, self.now + pause)
            self.now += pause + frame.samples / frame.sample_rate

    def rest(self) -> Iterator[Block]:
        """The samples that are still held back, once all ``blocks`` are read."""
        if self.converter is None:
            raise unreadable(self.name, "All its sound is damaged" if self.damaged_at else "It holds no sound")
        yield from self.converter.rest()

    def warnings(self) -> Iterator[str]:
        """What the user should know, once all ``blocks`` are read."""
        assert self.converter is not None
        if self.damaged_at:
            yield f"is damaged at {_times(self.damaged_at)}. The bad packets are passed over, so words may be missing."
        if self.gave_up or self.now < self.declared_seconds - MISSING_END:
            yield f"breaks off after {self.now:.1f} s, and the rest is lost. Copy it again if you can."
        if self.gaps_at:
            yield f"its sound drops out at {_times(self.gaps_at)}. The gaps count as silence, as they do in a player."
        if self.jumps_at:
            yield (
                f"its clock jumps at {_times(self.jumps_at)}. All the sound is kept and runs on without a break, so "
                "later times may differ from a player's."
            )
        if self.converter.rate_changes_at:
            yield (
                f"its sample rate changes at {_times(self.converter.rate_changes_at)}. "
                f"All is resampled to the first rate, {self.converter.rate} Hz."
            )

    def _frames(self) -> Iterator[Any]:
        for packet in self._packets():
            try:
                frames = packet.decode()
            except av.FFmpegError:
                self.damaged_at.append(self.now)
                self.lost += float((packet.duration or 0) * self.stream.time_base)
                continue
            for frame in frames:
                if self.stream.codec_context.name in MPEG_DECODERS:
                    frame.sample_rate = self.stream.codec_context.sample_rate
                yield frame

    def _packets(self) -> Iterator[Any]:
        """After an error, a demuxer mostly finds the next packet."""
        errors = 0
        while errors < MOST_READ_ERRORS:
            try:
                for packet in self.container.demux(self.stream):
                    errors = 0
                    yield packet
                return
            except av.FFmpegError:
                errors += 1
                self.damaged_at.append(self.now)
        self.gave_up = True

    def _pause_before(self, frame: Any) -> float:
        """How much silence puts ``frame`` at its time. Sound is never dropped to catch up with the clock."""
        lost, self.lost = self.lost, 0.0
        if self.format not in FORMATS_WITH_TIMES or frame.pts is None:
            return min(lost, LONGEST_BROADCAST_GAP)
        pause = float(frame.pts * self.stream.time_base) - self.origin - self.now
        is_start = self.now == 0
        is_broadcast = self.format in BROADCAST_FORMATS and not is_start
        if pause < -JITTER or pause > (LONGEST_BROADCAST_GAP if is_broadcast else LONGEST_GAP):
            self.origin += pause
            if pause > 0 or not (is_start or is_broadcast):
                self.jumps_at.append(self.now)
            return 0.0
        if lost:
            return max(pause, 0.0)
        if pause <= (LATE_START if is_start else JITTER):
            return 0.0
        if not is_start:
            self.gaps_at.append(self.now)
        return pause


class _Converter:
    """Turns frames into float samples with the rate and the number of channels of the ``first``."""

    def __init__(self, first: Any, name: str) -> None:
        self.rate = first.sample_rate
        self.channels = len(first.layout.channels)
        self.name = name
        self.rate_changes_at: list[float] = []
        self._start_resampler(first)

    def converted(self, frame: Any, time: float) -> Iterator[Block]:
        """The samples of ``frame``, which starts at ``time`` seconds. A resampler holds a few back."""
        if (frame.sample_rate, frame.format.name, frame.layout.name) != (self._rate, self._format, self._layout):
            if frame.sample_rate != self._rate:
                self.rate_changes_at.append(time)
            yield from self.rest()
            self._start_resampler(frame)
        frame.pts = None  # the caller keeps the time
        yield from self._blocks(self._resampler.resample(frame))

    def rest(self) -> Iterator[Block]:
        """The samples that are still held back."""
        return self._blocks(self._resampler.resample(None))

    def silence(self, seconds: float) -> Iterator[Block]:
        count = round(seconds * self.rate)
        for start in range(0, count, BLOCK):
            yield np.zeros((min(BLOCK, count - start), self.channels), np.float32), self.rate

    def _start_resampler(self, frame: Any) -> None:
        """A resampler takes frames of one form only."""
        self._rate = frame.sample_rate
        self._format = frame.format.name
        self._layout = frame.layout.name
        self._resampler = av.AudioResampler("flt", rate=self.rate)

    def _blocks(self, frames: list[Any]) -> Iterator[Block]:
        for frame in filter(None, frames):
            samples = frame.to_ndarray().reshape(frame.samples, -1)
            if samples.shape[1] != self.channels:
                samples = np.tile(mono(samples, self.name)[:, None], self.channels)
            yield samples, self.rate


class _Nameless:
    """The bytes of ``file`` from ``start`` to ``end``, as a file that FFmpeg must know by its content."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file = file
        self._start = start
        self._size = end - start
        file.seek(start)

    def read(self, count: int) -> bytes:
        return self._file.read(max(min(count, self._size - self.tell()), 0))

    def tell(self) -> int:
        return self._file.tell() - self._start

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_CUR: self.tell(), os.SEEK_END: self._size}.get(whence, 0)
        try:
            return self._file.seek(self._start + position) - self._start if position >= 0 else -1
        except (OSError, OverflowError):
            return -1


def _lacks_index(file: BinaryIO) -> bool:
    """Whether this is an MP4 file that ends before its ``moov`` box does, without which no packet can be found."""
    size = file.seek(0, os.SEEK_END)
    start = file.seek(0)
    while len(header := file.read(16)) == 16:
        length, kind = int.from_bytes(header[:4], "big"), header[4:8]
        if start == 0 and kind != b"ftyp":
            return False
        if length == 1:  # the length has 64 bits, and follows
            length = int.from_bytes(header[8:], "big")
        if kind == b"moov":
            return start + length > size
        start = file.seek(min(start + length, size) if length >= 8 else size)
    return start > 0


def _times(seconds: list[float]) -> str:
    return some(list(dict.fromkeys(f"{time:.1f} s" for time in seconds)))
