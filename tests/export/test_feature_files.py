"""Kaldi archives, as ``ark,s,cs:`` needs them."""

import kaldiio
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tandem.export.feature_files import Extracted, Timing, write_kaldi, write_kaldi_labels


@given(st.lists(st.text("aAb-_19é语", min_size=1, max_size=4), min_size=1, max_size=8, unique=True))
def test_archives_and_their_indexes_are_sorted_by_the_bytes_of_their_keys(tmp_path_factory, names):
    folder = tmp_path_factory.getbasetemp()
    frames = {name: np.full((number + 1, 2), number, np.float32) for number, name in enumerate(names)}
    labels = {name: np.arange(number + 1) for number, name in enumerate(names)}
    utterances = (Extracted(name, frames[name], "speaker", None) for name in names)
    written = [
        (write_kaldi(utterances, folder, Timing(16000, 0.01)), frames),
        (write_kaldi_labels(labels.items(), folder / "ali.ark"), labels),
    ]
    for index, expected in written:
        for read in (kaldiio.load_ark(str(index.with_suffix(".ark"))), kaldiio.load_scp_sequential(str(index))):
            found = [(name, array.tolist()) for name, array in read]
            assert found == [(name, expected[name].tolist()) for name in sorted(names, key=str.encode)]
