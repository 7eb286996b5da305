"""Files that are given in place of text, and paths as they are typed."""

import bz2
import gzip
import lzma

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.config.paths import quote_paths
from tandem.corpora.folder import read_transcript
from tandem.corpora.table import list_table
from tandem.formats.text import FileKind, every_line
from tandem.lexicon.dictionary import read_entries
from tandem.ngrams import read_arpa


@pytest.mark.parametrize(
    ("content", "found"),
    [
        (bz2.compress(b"\\data\\"), "compressed with bzip2"),
        (lzma.compress(b"\\data\\"), "compressed with xz"),
        (b"PK\x03\x04\x14\0", "a compressed ZIP archive"),
        (b"Trie Language Model\x03\xe9", "a binary language model of CMU Sphinx"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "a binary language model of CMU Sphinx"),
        (gzip.compress(b"mmap lm http://kheafield.com/code\0", mtime=0), "a binary language model of KenLM"),
        (bytes(range(256)) + bytes(4), "a binary file"),
    ],
)
@pytest.mark.parametrize("encoding", [None, "latin-1"])
def test_a_binary_language_model_is_called_so(tmp_path, content, found, encoding):
    (tmp_path / "lm").write_bytes(content)
    with pytest.raises(TandemError, match=f"lm: is {found}.*ARPA text, gzipped or not"):
        read_arpa(tmp_path / "lm", encoding)


@pytest.mark.parametrize(
    ("read", "megabytes", "limit"),
    [
        (lambda path: read_transcript(path, None), 32, "32 MB"),
        (read_entries, 256, "256 MB"),
        (lambda path: list_table(path, path.parent, None), 2048, "2 GB"),
        (read_arpa, 8192, "8 GB"),
    ],
)
def test_a_file_past_its_limit_is_refused_unread(tmp_path, read, megabytes, limit):
    with open(tmp_path / "sparse", "wb") as file:
        file.truncate((megabytes << 20) + 1)
    with pytest.raises(TandemError, match=f"sparse: is larger than {limit}"):
        read(tmp_path / "sparse")


def test_the_limit_holds_for_what_gzip_unpacks_to(tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress((b"a" * 999 + b"\n") * 2000))
    with pytest.raises(TandemError, match="is larger than 1 MB"):
        list(every_line(tmp_path / "packed", None, FileKind("text", 1 << 20)))


def test_paths_are_taken_as_typed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ["données", "Ann's", "sr=16k (1), #2", "2024", "1e3", "true", "[a]", "a\\'b\\", "语音", "${x}"]:
        (tmp_path / name).mkdir()
        (override,) = OverridesParser.create().parse_overrides(quote_paths([f"data.root={name}"]))
        assert OmegaConf.create({"root": override.value()}).root == name
    assert compose_job(*quote_paths(["data=folder", "data.root=2024", "data.lm=é"])).data.lm == tmp_path / "é"


def test_hydras_own_syntax_keeps_its_meaning():
    same = ["data.lm=null", "data.root='é'", "data.lm=${data.root}/a", "data.root=a,b", "data.train=[a,b]", "-m", "x=é"]
    assert quote_paths(same) == same
    sweep, listed = OverridesParser.create().parse_overrides(quote_paths(["store=é,2", "data.train=[é, 2]"]))
    assert (list(sweep.sweep_string_iterator()), listed.value()) == (["'é'", "'2'"], ["é", "2"])


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-16"])
@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_a_replacement_character_is_text_and_gets_one_warning(tmp_path, caplog, saved_as, encoding):
    text = "one\ntw\ufffd\nthr\ufffd\ufffd\n"
    (tmp_path / "a.txt").write_text(text, saved_as)
    for _ in range(2):
        assert "".join(every_line(tmp_path / "a.txt", encoding)) == text
    (warning,) = caplog.messages
    assert "a.txt, line 2 and 1 more: U+FFFD" in warning


@given(st.lists(st.text("aé\ufffd语", min_size=1), min_size=1), st.integers(0, 99), st.sampled_from([b"\xe9", b"\xff"]))
def test_a_byte_that_is_not_utf8_is_refused_with_its_line(tmp_path_factory, lines, place, bad):
    number = place % len(lines)
    encoded = [line.encode() + bad * (index == number) + b"\n" for index, line in enumerate(lines)]
    (path := tmp_path_factory.getbasetemp() / "bad.txt").write_bytes(b"".join(encoded))
    with pytest.raises(TandemError, match=f"line {number + 1}: this is not UTF-8"):
        list(every_line(path))
