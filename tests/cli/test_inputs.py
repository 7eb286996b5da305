"""The file of `--speakers`, as people save it."""

from types import SimpleNamespace

import pytest

from tandem import TandemError
from tandem.cli.inputs import read_items


def speakers_from(tmp_path, text):
    (tmp_path / "speakers").write_bytes(text.encode("cp1252"))
    options = SimpleNamespace(one_speaker=False, speakers=tmp_path / "speakers", encoding="cp1252")
    request = SimpleNamespace(options=options, has_corpus=False, files=["a/my take.wav", "café.wav"])
    return [item.speaker for item in read_items(request, None, tmp_path)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("my take ann\ncafé.wav zoë\n", ["ann", "zoë"]),
        ("my take\tAnn Lee\r\ncafé\tBob Lee\r\n", ["Ann Lee", "Bob Lee"]),
        ('file,speaker\n"a/my take.wav","ann"\ncafé, bob\n', ["ann", "bob"]),
        ("my take;Lee, Ann\ncafé;Lee, Bob\n", ["Lee, Ann", "Lee, Bob"]),
    ],
)
def test_any_delimiter_serves(tmp_path, text, expected):
    assert speakers_from(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my take ann\ncafé\n", "line 2: expected a file's path or stem"),
        ("café ann\ncafé bob\n", "line 2: café already has another speaker"),
        ("café ann\n", "has no line for a/my take.wav"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(TandemError, match=message):
        speakers_from(tmp_path, text)
