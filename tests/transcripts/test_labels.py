"""Label files with a column of speakers, as spreadsheets save them."""

import csv
import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tandem.transcripts.labels import read_labels


def read(text):
    return [(segment.speaker, segment.text) for segment in read_labels(Path("a.txt"), text.splitlines(True))]


@given(
    st.lists(
        st.tuples(st.sampled_from(["Ann", "José Li"]), st.sampled_from(["yes", "no, no", 'a "b"; c', "1,000 men"])),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(",;|\t"),
    st.booleans(),
)
def test_speakers_stay_apart_from_words_with_any_delimiter(turns, delimiter, quotes_all):
    saved = io.StringIO()
    quoting = csv.QUOTE_ALL if quotes_all else csv.QUOTE_MINIMAL
    writer = csv.writer(saved, delimiter=delimiter, quoting=quoting)
    writer.writerows([f"{second}.0", f"{second}.5", *turn] for second, turn in enumerate(turns))
    found = read(saved.getvalue())
    assert [speaker for speaker, _ in found] == [speaker for speaker, _ in turns]
    assert [text.replace('"', "") for _, text in found] == [text.replace('"', "") for _, text in turns]


@pytest.mark.parametrize("text", ["yes, no", "1,000 men"])
def test_a_typed_comma_is_no_column(text):
    assert read(f"0.5,1.5,{text}") == [("", text)]


def test_an_empty_cell_does_not_turn_the_names_into_words():
    lines = ["Ann\tyes", "Bob\tno", "Ann\t", "\tperhaps", "Bob\tyes"]
    text = "".join(f"{second}.0\t{second}.5\t{line}\n" for second, line in enumerate(lines))
    assert read(text) == [("Ann", "yes"), ("Bob", "no"), ("", "perhaps"), ("Bob", "yes")]
