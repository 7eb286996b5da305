"""Audio as people really have it."""

import io
import os
import struct

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from lhotse import CutSet
from scipy.signal import correlate

from tandem import TandemError
from tandem.audio.ogg import is_one_whole_stream
from tandem.audio.opus import decode_whole
from tandem.audio.waveform import pieces, read_waveform
from tandem.corpora.cuts import load_cut
from tandem.corpora.listing import Listed
from tandem.corpora.recordings import listed_cuts


def chirp(rate):
    time = np.arange(rate) / rate
    return 0.5 * np.sin(2 * np.pi * (200 * time + 900 * time**2)) * np.hanning(rate)


def both_ways(path, tmp_path, **fields):
    """As a corpus and as `transcribe` read it."""
    (cut,) = listed_cuts([Listed(path, "id", "speaker", "text", **fields)], tmp_path / "copies", "").values()
    return load_cut(cut, 16000).numpy(), read_waveform(path, 16000).numpy()


def assert_is_chirp(samples, tolerance=0.999):
    assert abs(len(samples) - 16000) < 1600
    assert correlate(samples, chirp(16000)).max() / np.linalg.norm(samples) / np.linalg.norm(chirp(16000)) > tolerance
    assert np.linalg.norm(samples) == pytest.approx(np.linalg.norm(chirp(16000)), rel=0.1)


@pytest.mark.parametrize(
    ("name", "subtype", "rate", "channels"),
    [
        ("a.wav", "PCM_U8", 8000, 1),
        ("a.WAV", "PCM_24", 44100, 2),
        ("a.wav", "FLOAT", 48000, 6),
        ("a.wav", "ULAW", 8000, 1),
        ("a.wav", "IMA_ADPCM", 22050, 1),
        ("a.flac", "PCM_24", 96000, 2),
        ("a.aiff", "PCM_16", 11025, 1),
        ("a.ogg", "VORBIS", 32000, 2),
        ("a.mp3", "MPEG_LAYER_III", 44100, 2),
        ("a b;$(touch x) 'é' \"%d\" |.nist", "PCM_16", 16000, 1),
    ],
)
def test_containers_formats_rates_and_channels(tmp_path, name, subtype, rate, channels):
    soundfile.write(tmp_path / name, np.tile(chirp(rate)[:, None], channels), rate, subtype)
    for samples in both_ways(tmp_path / name, tmp_path):
        assert_is_chirp(samples, 0.99)


@pytest.mark.parametrize(("name", "codec"), [("a.m4a", "aac"), ("a.webm", "libopus"), ("misnamed.wav", "alac")])
def test_containers_that_only_ffmpeg_reads(tmp_path, name, codec):
    with av.open(str(tmp_path / name), "w", "webm" if codec == "libopus" else "mp4") as container:
        stream = container.add_stream(codec, 48000, layout="mono")
        frame = av.AudioFrame.from_ndarray(chirp(48000)[None].astype(np.float32), "fltp", "mono")
        frame.sample_rate = 48000
        container.mux(stream.encode(frame) + stream.encode(None))
    for samples in both_ways(tmp_path / name, tmp_path):
        assert_is_chirp(samples, 0.98)


@pytest.mark.parametrize("length", [0, 2000, 64000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wrong_length_in_a_wav_header(tmp_path, length):
    soundfile.write(path := tmp_path / "a.wav", chirp(16000), 16000)
    data = path.read_bytes()
    path.write_bytes(
        data[:4] + struct.pack("<I", min(length + 36, 0xFFFFFFFF)) + data[8:40] + struct.pack("<I", length) + data[44:]
    )
    for samples in both_ways(path, tmp_path):
        np.testing.assert_allclose(samples, chirp(16000), atol=1e-4)


def test_a_flac_of_unknown_length_and_a_wav_with_tags_after_its_samples(tmp_path):
    for name in ("a.flac", "a.wav"):
        soundfile.write(path := tmp_path / name, chirp(16000), 16000)
        data = path.read_bytes()
        path.write_bytes(data[:22] + bytes(4) + data[26:] if name == "a.flac" else data + b"LIST\4\0\0\0INFO")
        for samples in both_ways(path, tmp_path):
            np.testing.assert_allclose(samples, chirp(16000), atol=1e-4)


def test_a_channel_a_segment_and_a_name_that_is_not_utf8(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.stack([np.zeros(24000), np.r_[np.ones(8000) / 2, chirp(16000)]], 1), 16000)
    for path in (tmp_path / "a.wav", tmp_path / os.fsdecode(b"caf\xe9.wav")):
        (tmp_path / "a.wav").rename(path)
        np.testing.assert_allclose(
            both_ways(path, tmp_path, start=0.5, end=1.504, channel=1)[0], chirp(16000), atol=1e-4
        )
    for fields, message in [({"end": 2.1}, "does not lie within"), ({"channel": 2}, "it has 2")]:
        with pytest.raises(TandemError, match=message):
            both_ways(path, tmp_path, **fields)


def test_compressed_sphere_needs_its_decoder(tmp_path, monkeypatch):
    header = b"NIST_1A\n   1024\nchannel_count -i 1\nsample_rate -i 16000\nsample_n_bytes -i 2\nsample_count -i 9\n"
    (path := tmp_path / "a $b.sph").write_bytes(
        (header + b"sample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n").ljust(2000)
    )
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(TandemError, match=r"a \$b\.sph: is compressed SPHERE.*sph2pipe"):
        read_waveform(path, 16000)
    soundfile.write(f"{path}.wav", chirp(16000), 16000)
    (tmp_path / "sph2pipe").write_text('#!/bin/sh\nexec /bin/cat "$4.wav"\n')
    (tmp_path / "sph2pipe").chmod(0o755)
    assert_is_chirp(both_ways(path, tmp_path)[0])


def test_a_playlist_opens_no_other_file(tmp_path):
    soundfile.write(tmp_path / "other.wav", chirp(16000), 16000)
    (tmp_path / "a.wav").write_text(f"ffconcat version 1.0\nfile other.wav\nfile {tmp_path}/other.wav\n")
    with pytest.raises(TandemError, match="cannot be read as audio"):
        read_waveform(tmp_path / "a.wav", 16000)


def test_long_recordings_are_cut_in_pauses_and_nothing_is_lost():
    samples = np.random.default_rng(0).normal(size=200_000).astype(np.float32)
    samples[np.arange(200_000) % 7000 < 500] *= 0.01
    cut = list(pieces(((block[:, None], 1000) for block in np.array_split(samples, 9)), "name"))
    assert np.array_equal(np.concatenate([piece.samples[:, 0] for piece in cut]), samples)
    assert [piece.start for piece in cut[1:]] == pytest.approx(np.cumsum([piece.seconds for piece in cut[:-1]]))
    assert len(cut) > 4
    assert all(piece.start % 7 < 0.5 and 15 <= piece.seconds <= 60 for piece in cut)


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 255)), max_size=4), st.integers(0, 500))
def test_a_damaged_wav_is_read_or_refused(tmp_path_factory, changes, size):
    soundfile.write(buffer := io.BytesIO(), chirp(1000)[:200], 16000, format="WAV")
    data = bytearray(buffer.getvalue())
    for place, value in changes:
        data[place] = value
    (path := tmp_path_factory.getbasetemp() / "damaged.wav").write_bytes(data[:size])
    try:
        outcome = bool(read_waveform(path, 16000).isfinite().all())
    except TandemError as error:
        outcome = "damaged.wav" in str(error)
    assert outcome


def test_a_whole_mp3_is_not_copied_and_a_part_of_one_takes_little_room(tmp_path):
    soundfile.write(path := tmp_path / "a.mp3", np.stack([chirp(48000), chirp(48000) / 2], 1), 48000)
    (cut,) = listed_cuts([Listed(path, "id", "speaker", "text")], tmp_path / "copies", "").values()
    assert not (tmp_path / "copies").exists()
    whole = read_waveform(path, 48000).numpy()
    CutSet.from_cuts([cut.perturb_speed(1.1), cut.pad(2.0)]).to_file(tmp_path / "cuts.jsonl")
    faster, padded = (load_cut(stored, 48000).numpy() for stored in CutSet.from_file(tmp_path / "cuts.jsonl"))
    np.testing.assert_array_equal(padded[: len(whole)], whole)
    assert faster.std() == pytest.approx(whole.std(), rel=0.02)
    (part,) = listed_cuts([Listed(path, "id", "speaker", "text", "", 0.25, 0.5)], tmp_path / "copies", "").values()
    np.testing.assert_allclose(load_cut(part, 48000), whole[12000:24000], atol=1e-4)
    assert sum(copy.stat().st_size for copy in (tmp_path / "copies").iterdir()) < len(whole)


def test_narrowband_audio_gets_one_warning(tmp_path, caplog):
    for rate in (22050, 7000, 7000):
        soundfile.write(tmp_path / "a.wav", chirp(rate), rate)
        both_ways(tmp_path / "a.wav", tmp_path)
    (warning,) = caplog.messages
    assert all(part in warning for part in ("7000 Hz", "16000 Hz", "data.sample_rate=7000"))


def write_opus(path, rate=16000, seconds=4):
    soundfile.write(path, np.tile(chirp(rate), seconds), rate, "OPUS", format="OGG")
    return path.read_bytes()


@pytest.mark.parametrize("rate", [8000, 16000, 48000])
def test_the_fast_opus_decoder_gives_libsndfiles_samples(tmp_path, rate):
    write_opus(path := tmp_path / "a.opus", rate)
    expected = soundfile.read(path, dtype="float32")[0]
    with open(path, "rb") as file:
        np.testing.assert_allclose(decode_whole(file, rate, len(expected)), expected, atol=1e-4)
    with open(path, "rb") as file:
        assert decode_whole(file, rate, len(expected) + rate) is None


def test_a_part_of_an_opus_file_and_one_without_the_fast_decoder(tmp_path, monkeypatch):
    write_opus(path := tmp_path / "a.opus")
    assert_is_chirp(both_ways(path, tmp_path, start=0.0, end=1.0)[0], 0.98)
    assert_is_chirp(both_ways(path, tmp_path, start=2.0, end=3.0)[0], 0.98)
    monkeypatch.setattr("tandem.audio.opus._libopus", lambda: None)
    np.testing.assert_array_equal(*both_ways(path, tmp_path))


def test_opus_files_joined_end_to_end_are_read_whole(tmp_path):
    path = tmp_path / "a.opus"
    path.write_bytes(write_opus(path, seconds=1) + write_opus(path, seconds=2))
    for samples in both_ways(path, tmp_path):
        assert len(samples) == pytest.approx(3 * 16000, abs=1600)


def test_damage_to_an_ogg_file_is_found(tmp_path):
    data = write_opus(tmp_path / "a.opus")
    pages = [b"OggS" + page for page in data.split(b"OggS")[1:]]
    assert is_one_whole_stream(io.BytesIO(data))
    flipped = data[:-5] + bytes([data[-5] ^ 1]) + data[-4:]
    for damaged in (flipped, data[:-1], data + b"x", b"".join(pages[:2] + pages[3:]), b""):
        assert not is_one_whole_stream(io.BytesIO(damaged))
