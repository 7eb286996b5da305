"""Clocks, tracks, changes of rate and damage. Each file is read as `transcribe` reads it, and some as a corpus does."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import correlate

from tandem import TandemError
from tandem.audio.blocks import BLOCK
from tandem.audio.channels import mono
from tandem.audio.files import read_blocks
from tandem.audio.waveform import read_waveform
from tandem.corpora.cuts import load_cut
from tandem.corpora.listing import Listed
from tandem.corpora.recordings import MENDED, listed_cuts

RATE = 16000


def sweep(first_hertz, rate=RATE):
    """One second, unlike that of any other `first_hertz` a thousand away."""
    time = np.arange(rate) / rate
    return (0.5 * np.sin(2 * np.pi * (first_hertz * time + 400 * time**2)) * np.hanning(rate)).astype(np.float32)


def time_of(first_hertz, samples):
    """Where that sweep starts in `samples`, which must hold all of it."""
    wanted = sweep(first_hertz)
    match = correlate(samples, wanted) / np.square(wanted).sum()
    assert match.max() > 0.6
    return (match.argmax() - RATE + 1) / RATE


def encoded(form, codec, *tracks, rate=RATE, layout="mono", default=None, picture=False, options=None):
    """The bytes of a file. Each track maps the times of its sweeps to their first frequencies."""
    file = io.BytesIO()
    with av.open(file, "w", form, options=options) as container:
        streams = [container.add_stream(codec, rate, layout=layout) for _ in tracks]
        if default is not None:
            streams[default].disposition = av.stream.Disposition.default.value
        if picture:
            video = container.add_stream("mpeg4", 5, width=16, height=16)
            for number in range(30):
                frame = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                frame.pts = number
                container.mux(video.encode(frame))
        for stream, track in zip(streams, tracks):
            for start, hertz in track.items():
                channels = np.tile(sweep(hertz, rate), (len(av.AudioLayout(layout).channels), 1))
                for first in range(0, rate, rate // 50):
                    frame = av.AudioFrame.from_ndarray(channels[:, first : first + rate // 50].copy(), "fltp", layout)
                    frame.sample_rate = rate
                    frame.time_base = Fraction(1, rate)
                    frame.pts = round(start * rate) + first
                    container.mux(stream.encode(frame))
            container.mux(stream.encode(None))
    return file.getvalue()


@pytest.fixture
def heard(tmp_path):
    def read(content):
        (tmp_path / "audio").write_bytes(content)
        return read_waveform(tmp_path / "audio", RATE).numpy()

    return read


def cut_of(path, **fields):
    (cut,) = listed_cuts([Listed(path, "id", "speaker", "text", **fields)], path.parent / "copies", "").values()
    return cut


@pytest.mark.parametrize(("form", "codec"), [("mp4", "aac"), ("matroska", "flac"), ("mpegts", "mp2")])
def test_sound_that_starts_after_the_picture_keeps_its_time(heard, tmp_path, caplog, form, codec):
    samples = heard(encoded(form, codec, {4: 300}, picture=True))
    assert time_of(300, samples) == pytest.approx(4, abs=0.04)
    assert time_of(300, load_cut(cut_of(tmp_path / "audio", start=3.5), RATE)) == pytest.approx(0.5, abs=0.04)
    assert not caplog.messages


@pytest.mark.parametrize(("form", "codec"), [("webm", "libopus"), ("ogg", "libopus"), ("matroska", "pcm_s16le")])
def test_a_gap_counts_as_silence(heard, tmp_path, caplog, form, codec):
    samples = heard(encoded(form, codec, {0: 300, 1: 1300, 5: 2300, 6: 3300, 7: 4300}, rate=48000))
    assert [time_of(hertz, samples) for hertz in (300, 4300)] == pytest.approx([0, 7], abs=0.03)
    assert "its sound drops out at" in caplog.text
    np.testing.assert_allclose(load_cut(cut_of(tmp_path / "audio"), RATE), samples, atol=1e-6)


def test_a_clock_that_starts_anew_or_jumps_by_hours_loses_no_sound(heard, caplog):
    joined = heard(encoded("mpegts", "mp2", {0: 300}) + encoded("mpegts", "mp2", {0: 1300}))
    assert time_of(1300, joined) - time_of(300, joined) == pytest.approx(1, abs=0.1)
    jumping = heard(encoded("matroska", "pcm_s16le", {0: 300, 50_000: 1300}))
    assert time_of(1300, jumping) == pytest.approx(1, abs=0.01)
    assert "its clock jumps at 1.0 s" in caplog.text


@pytest.mark.parametrize(("form", "codec"), [("mp3", "libmp3lame"), ("adts", "aac")])
@pytest.mark.parametrize(("rates", "layouts"), [((22050, 44100), "mono mono"), ((48000, 16000), "mono stereo")])
def test_each_part_is_resampled_from_its_own_rate(heard, caplog, form, codec, rates, layouts):
    bare = {"id3v2_version": "0", "write_xing": "0"} if form == "mp3" else None
    parts = [
        encoded(form, codec, {0: hertz}, rate=rate, layout=layout, options=bare)
        for hertz, rate, layout in zip((300, 1300), rates, layouts.split())
    ]
    alone = [heard(part) for part in parts]
    samples = heard(b"".join(parts))
    assert time_of(300, samples) == pytest.approx(time_of(300, alone[0]), abs=0.005)
    assert time_of(1300, samples) == pytest.approx(len(alone[0]) / RATE + time_of(1300, alone[1]), abs=0.005)
    assert "its sample rate changes at 1." in caplog.text


def test_joined_ogg_files_may_differ_in_codec_rate_and_channels(heard, caplog, monkeypatch):
    monkeypatch.setattr("tandem.audio.ogg.SEARCHED_BYTES", 7)
    vorbis = io.BytesIO()
    soundfile.write(vorbis, sweep(1300, 22050), 22050, format="OGG")
    first = encoded("ogg", "libopus", {0: 300}, rate=48000)
    last = encoded("ogg", "libopus", {0: 2300}, rate=48000, layout="stereo")
    samples = heard(first + vorbis.getvalue() + last)
    assert [time_of(hertz, samples) for hertz in (300, 1300, 2300)] == pytest.approx([0, 1, 2], abs=0.05)
    assert "damaged" not in caplog.text
    only_a_header = last[: last.index(b"OggS", 1) + 10]
    assert time_of(2300, heard(first + only_a_header + last)) == pytest.approx(1, abs=0.05)
    assert "is damaged at 1.0 s" in caplog.text
    together = encoded("ogg", "libopus", {0: 300}, {0: 1300}, rate=48000)
    assert len(heard(together)) == pytest.approx(RATE, rel=0.05)


@pytest.mark.parametrize("form", ["mp4", "matroska"])
def test_the_default_track_is_read_and_the_others_are_mentioned(heard, tmp_path, caplog, form):
    assert time_of(1300, heard(encoded(form, "aac", {0: 300}, {0: 1300}, default=1))) < 0.1
    assert "has 2 audio tracks, and only track 2" in caplog.text
    assert cut_of(tmp_path / "audio").custom[MENDED]


def test_tagged_mp3s_that_were_joined_and_a_recording_that_stopped(heard, caplog, capfd):
    joined = heard(encoded("mp3", "libmp3lame", {0: 300}) + encoded("mp3", "libmp3lame", {0: 1300}))
    assert 1 <= time_of(1300, joined) - time_of(300, joined) < 1.3
    assert "is damaged at 1." in caplog.text
    assert time_of(300, heard(encoded("adts", "aac", {0: 300, 1: 1300})[:-300])) < 0.1
    assert not capfd.readouterr().err


@pytest.mark.parametrize(("form", "codec"), [("mp4", "aac"), ("flac", "flac"), ("adts", "aac"), ("ogg", "libopus")])
def test_the_sound_on_both_sides_of_damage_is_kept(heard, caplog, form, codec):
    content = bytearray(encoded(form, codec, {0: 300, 1: 5300, 2: 5300, 3: 5300, 4: 1300}))
    middle = len(content) // 2
    content[middle : middle + 400] = b"\x55" * 400
    samples = heard(content)
    assert time_of(1300, samples) - time_of(300, samples) == pytest.approx(4, abs=0.2)
    assert "is damaged" in caplog.text or "drops out" in caplog.text


def test_an_mp4_that_lost_its_index_is_called_so(heard):
    with pytest.raises(TandemError, match="cut short and an MP4 file has its index at the end"):
        heard(encoded("mp4", "aac", {0: 300})[:-2000])


def test_tags_that_are_not_utf8(heard):
    tag = b"TAG" + b"caf\xe9 \xff".ljust(125, b"\0")
    assert time_of(300, heard(encoded("mp3", "libmp3lame", {0: 300}) + tag)) < 0.1
    assert time_of(300, heard(encoded("mp4", "aac", {0: 300}).replace(b"Lavf", b"\xe9\xff\xe9\xff"))) < 0.1


@pytest.fixture(scope="module")
def small_files():
    forms = [("mp3", "libmp3lame"), ("webm", "libopus"), ("mp4", "aac"), ("ogg", "libopus"), ("flac", "flac")]
    return [encoded(form, codec, {0: 300}) for form, codec in forms]


@settings(max_examples=60)
@given(st.integers(0, 4), st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=6), st.floats(0.2, 2))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, small_files, number, changes, kept):
    content = bytearray(small_files[number])
    for place, value in changes:
        content[int(place * len(content))] = value
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content[: int(kept * len(content))])
    try:
        outcome = len({(samples.shape[1], rate) for samples, rate in read_blocks(path)}) == 1
    except TandemError as error:
        outcome = "damaged" in str(error)
    assert outcome


@given(st.lists(st.sampled_from([1, -1, 0.5, -0.5]), min_size=2, max_size=6))
def test_channels_in_opposite_phase_do_not_cancel(gains):
    noise = np.random.default_rng(0).normal(0, 0.05, (RATE, len(gains)))
    mixed = mono(sweep(300)[:, None] * gains + noise, "name")
    assert mixed @ sweep(300) / np.square(sweep(300)).sum() == pytest.approx(
        np.sign(gains[0]) * np.abs(gains).mean(), abs=0.01
    )


def test_two_speakers_are_averaged_and_phase_may_change_within_a_file(tmp_path):
    speakers = np.stack([sweep(300), sweep(1300)], 1)
    np.testing.assert_array_equal(mono(speakers, "name"), speakers.mean(1))
    left = np.resize(sweep(300), 2 * BLOCK)
    soundfile.write(path := tmp_path / "a.wav", np.stack([left, np.append(left[:BLOCK], -left[BLOCK:])], 1), RATE)
    for cut in (cut_of(path), cut_of(path, start=0.0, end=len(left) / RATE)):
        np.testing.assert_allclose(load_cut(cut, RATE), left, atol=1e-4)
    assert cut_of(path).custom[MENDED]
