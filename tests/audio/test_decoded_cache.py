"""Decoding an Opus file once."""

import numpy as np
import pytest

from tandem.audio.decoded_cache import DecodedCache


def counting(samples):
    def decode():
        decode.calls += 1
        return samples

    decode.calls = 0
    return decode


@pytest.mark.parametrize("values", [[0, 0.5, -1, 3 / 32768], [0.1, 1, -2]], ids=["16 bits", "floats"])
def test_a_file_is_decoded_once_until_it_changes(tmp_path, values):
    (path := tmp_path / "a.opus").write_bytes(b"one")
    samples = np.array(values, np.float32)
    decode = counting(samples)
    cache = DecodedCache()
    cache.start()
    for _ in range(3):
        found = cache.samples(path, decode)
        assert (found.dtype, found.tolist()) == (np.float32, samples.tolist())
    assert decode.calls == 1
    path.write_bytes(b"other")
    assert cache.samples(path, counting(-samples)).tolist() == (-samples).tolist()


def test_nothing_is_kept_before_the_start_or_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("tandem.audio.decoded_cache.MOST_BYTES", 100)
    (path := tmp_path / "a.opus").touch()
    cache = DecodedCache()
    for length in (10, 100):
        decode = counting(np.zeros(length, np.float32))
        cache.samples(path, decode)
        cache.samples(path, decode)
        assert decode.calls == 2
        cache.start()
