"""Kaldi directories, folders, tables and Lhotse's recipes."""

import shutil
import unicodedata

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from toy import RATE, SMALL, WORDS, run_job, sets_of, speak
from whole_audio import whole_audio

from tandem import TandemError
from tandem.cli.check import check
from tandem.corpora.folder import list_folder
from tandem.corpora.kaldi import list_kaldi
from tandem.corpora.table import list_table
from tandem.errors import gathering
from tandem.lexicon.dictionary import read_entries
from tandem.ngrams import read_arpa

RAMP = np.arange(RATE) / RATE / 2


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, np.ndarray):
            soundfile.write(root / name, content, RATE)
        else:
            (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def described(dataset):
    return [(u.id, u.speaker, " ".join(u.words), round(u.seconds, 3)) for u in dataset.utterances]


@pytest.fixture
def kaldi(tmp_path):
    write(tmp_path / "recipe", {"audio/a call.wav": np.stack([RAMP, -RAMP], 1), "audio/b.flac": RAMP})
    for name in ("train", "dev", "test"):
        files = {
            "wav.scp": "b flac -c -d -s audio/b.flac |\r\ncall\taudio/a call.wav\r\n",
            "segments": "u3 b 0.25 -1\nu1 call 0 0.5 A\n\nu2 call 0.5 1.004 B",
            "text": "u2 NA null\nu3\nu1 café".encode("utf-16"),
            "utt2spk": "\ufeffu3 None\nu2 bo\nu1 al\n",
        }
        write(tmp_path / "recipe/data" / name, files)
    return tmp_path / "recipe/data"


def test_an_untidy_kaldi_directory(kaldi, tmp_path):
    train = sets_of(tmp_path, "data=kaldi", f"data.root={kaldi}")["train"]
    assert described(train) == [("u3", "None", "", 0.75), ("u1", "al", "café", 0.5), ("u2", "bo", "NA null", 0.5)]
    for samples, expected in zip(whole_audio(train, RATE), (RAMP[2000:], RAMP[:4000], -RAMP[4000:])):
        np.testing.assert_allclose(samples, expected, atol=1e-4)


def test_cuts_keep_their_place_in_their_recording(kaldi, tmp_path):
    cuts = sets_of(tmp_path, "data=kaldi", f"data.root={kaldi}")["train"].cuts()
    assert [(cut.recording.id, cut.start, cut.channel) for cut in cuts] == [
        ("b", 0.25, 0),
        ("call", 0, 0),
        ("call", 0.5, 1),
    ]
    names = ["train/al/a.wav", "train/al/b.wav", "dev/al/a.wav", "test/al/a.wav", "test/al/a.flac"]
    files = dict.fromkeys(names, RAMP) | {name.replace("wav", "txt"): "hi" for name in names[:-1]}
    listing = list_folder(write(tmp_path / "folder", files), None)
    recordings = sorted(listed.recording for part in listing.values() for listed in part)
    assert recordings == ["al-b", "dev-al-a", "test-al-a", "test-al-a-2", "train-al-a"]


def test_commands_run_only_when_allowed_and_a_replaced_file_is_noticed(kaldi, tmp_path):
    audio, mark = kaldi.parent / "audio/b.flac", tmp_path / "ran"
    write(kaldi, {"test/wav.scp": f"b touch {mark}; cat {audio} |\ncall audio/a call.wav"})
    with pytest.raises(TandemError, match=r"wav\.scp, line 1: .*data\.allow_commands=true"):
        sets_of(tmp_path, "data=kaldi", f"data.root={kaldi}")
    assert not mark.exists()
    for sign in (1, -1):
        soundfile.write(audio, sign * RAMP, RATE)
        for name, dataset in sets_of(tmp_path, "data=kaldi", f"data.root={kaldi}", "data.allow_commands=true").items():
            np.testing.assert_allclose(whole_audio(dataset, RATE)[0], sign * RAMP[2000:], atol=1e-4, err_msg=name)


def test_check_reports_everything_at_once(kaldi, tmp_path, capsys):
    files = {
        "train/wav.scp": "b audio/b.flac\ncall audio/broken.wav\ngone audio/gone.wav",
        "train/segments": "u1 call 0 0.5\nu2 b 0 0.05\nu3 b 0.5 9\nu4 gone 0 1\nu5 b 0 1\nu6 b 1,5 2",
        "train/text": "u1 a\nu2 a a a\nu3 a\nu4 a\nu6 a\nu7 a",
        "train/utt2spk": "u1 al\nu2 cy\nu3 cy\nu4 cy\nu6 cy",
        "lexicon.txt": "a AH0\nna N AA1\nnull",
        "../audio/broken.wav": "not audio",
        "lm.arpa": "\\data\\\nngram 1=2\n",
    }
    with pytest.raises(SystemExit, match="True"):
        check(["data=kaldi", f"data.root={write(kaldi, files)}", f"store={tmp_path / 'store'}"])
    lines = capsys.readouterr().out.splitlines()
    for level, where, cause in [
        ("error", "train/text, line 1", "broken.wav: cannot be read as audio"),
        ("error", "train/text, line 3", "does not lie within"),
        ("error", "train/wav.scp, line 3", "no file 'audio/gone.wav'"),
        ("error", "train/segments, line 5", "u5 has no transcript"),
        ("error", "train/segments, line 6", "not a span of time"),
        ("error", "train/text, line 6", "u7 is not in"),
        ("error", "lexicon.txt, line 3", "'null' has no phones"),
        ("error", "lm.arpa", "cut short"),
        ("warning", "train/text, line 2", "too short"),
        ("warning", "dev/text, line 3", "café is not in the lexicon (2 times)"),
        ("warning", "test/text, line 3", "speaker al of test is also in train"),
    ]:
        assert any(line.startswith(f"{level}: {kaldi}/{where}:") and cause in line for line in lines), cause
    assert not (tmp_path / "store").exists()


def test_a_folder_with_transcripts_beside_the_audio(tmp_path):
    files = {f"{speaker}/take ({take}).WAV": RAMP for speaker in "abcde" for take in range(2)}
    files |= {name.replace("WAV", "txt"): "“Don’t,” she said—\r\ntwice. [noise]".encode("cp1252") for name in files}  # noqa: RUF001
    root = write(tmp_path / "corpus", files | {"a/._take (0).WAV": "resource fork"})
    with pytest.raises(
        TandemError, match=r"(?s)take \(0\)\.txt, line 1: this is not UTF-8.*data\.encoding.*take \(1\)"
    ):
        sets_of(tmp_path, "data=folder", f"data.root={root}")
    sets = sets_of(tmp_path, "data=folder", f"data.root={root}", "data.encoding=cp1252")
    speakers = [{own.speaker for own in sets[name].utterances} for name in ("train", "dev", "test")]
    assert (list(map(len, speakers)), set.union(*speakers)) == ([3, 1, 1], set("abcde"))
    (speaker,) = speakers[2]
    assert described(sets["test"])[0] == (f"{speaker}-take__0_", speaker, "Don't she said twice [noise]", 1)


@pytest.mark.parametrize(
    "text",
    [
        'audio,text,speaker,set\né.wav,"NA, ""null""",007,train\n',
        'My corpus;;\n\nsep=;\n"File name";Transcript;Speaker ID;Split;\r\n;;;\r\n'
        '.\\é.wav;"NA,\n""null""";007;Training;\r\n',
        'client_id\tpath\tsentence\tvotes\n007\té.wav\tNA, "null"\t2\n',
        'path, text, spk\n é.wav , "NA, ""null""", 007\npath, text, spk\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le", "utf-32", "mac_roman"])
def test_tables_as_they_are_saved(tmp_path, text, encoding):
    write(tmp_path, {"list.csv": text.encode(encoding), unicodedata.normalize("NFD", "é.wav"): RAMP})
    (listed,) = list_table(tmp_path / "list.csv", tmp_path, "mac_roman")["train"]
    assert (listed.id, listed.speaker, listed.text, listed.audio.is_file()) == ("é", "007", 'NA, "null"', True)


def test_a_table_with_a_speaker_on_each_channel_and_one_with_bare_quotes(tmp_path):
    table = "audio;text;start;end;channel\na.wav;hi;0,25;0,5;1\na.wav;ho;0,25;;B\n"
    write(tmp_path, {"a.wav": RAMP, "a.csv": table, "b.tsv": 'a.wav\t"Hi\na.wav\tho"\n', "c.csv": "a.wav,hi, there"})
    assert [(own.id, *own[5:8]) for own in list_table(tmp_path / "a.csv", tmp_path, None)["train"]] == [
        ("a-c1-00000250", 0.25, 0.5, 0),
        ("a-c2-00000250", 0.25, None, 1),
    ]
    assert [own.text for own in list_table(tmp_path / "b.tsv", tmp_path, None)["train"]] == ['"Hi', 'ho"']
    with pytest.raises(TandemError, match=r"c\.csv, line 1: has 3 fields, not 2"):
        list_table(tmp_path / "c.csv", tmp_path, None)


PIECES = [
    "a.wav",
    "audio",
    "text",
    "start",
    "u",
    "-1",
    "1",
    "0.5",
    "nan",
    "1e999",
    "\\data\\",
    "ngram 1=1",
    "\\1-grams:",
]
PIECES += ["\\end\\", "#", "(2)", "AA1", "²", *' \t,;|"\n\n\r\0\ufeff\u2028']
FUZZ = st.one_of(st.binary(max_size=60), st.lists(st.sampled_from(PIECES), max_size=40).map("".join))


@given(FUZZ, st.sampled_from(["", "audio,text,start,channel\na.wav,", "u u ", "\\data\\\nngram 1=1\n\\1-grams:\n"]))
def test_every_parser_reads_anything_or_names_the_file(tmp_path_factory, content, start):
    root = tmp_path_factory.mktemp("fuzz")
    content = start + content if isinstance(content, str) else content
    write(
        root,
        {
            "a.wav": "",
            "f": content,
            **{f"train/{name}": content for name in ("wav.scp", "text", "segments", "utt2spk")},
        },
    )
    for parse in (
        lambda: list_table(root / "f", root, None),
        lambda: list_kaldi(root, {"train": None}, False, None),
        lambda: read_entries(root / "f"),
        lambda: read_arpa(root / "f", "cp1252"),
    ):
        with gathering() as problems:
            parse()
        assert all(str(root) in problem for problem in problems)


def test_a_lhotse_recipe_by_name(toy_corpus, tmp_path):
    for name, part in {"train": "train-clean-5", "test": "dev-clean-2"}.items():
        shutil.copytree(toy_corpus / name, tmp_path / "corpus" / part)
    overrides = ["data=recipe", f"data.root={tmp_path / 'corpus'}", "+data.arguments.dataset_parts=mini_librispeech"]
    sets = sets_of(tmp_path, *overrides, "data.recipe=librispeech")
    assert {name: len(own.utterances) for name, own in sets.items()} == {"train": 30, "dev": 10, "test": 10}
    with pytest.raises(TandemError, match="Did you mean librispeech"):
        sets_of(tmp_path, *overrides, "data.recipe=librespeech")


def test_aishell_is_trained_on_words_and_scored_in_characters(tmp_path):
    random, spelling, files, lines = (
        np.random.default_rng(0),
        dict(zip(WORDS, ["你好", "世界杯", "的", "语音"])),
        {},
        [],
    )
    for part, speakers in {"train": "1234", "dev": "5", "test": "6"}.items():
        for name in (f"S{speaker}W{take}" for speaker in speakers for take in range(8)):
            words = random.choice(list(WORDS), 3)
            files[f"data_aishell/wav/{part}/{name[:2]}/{name}.wav"] = speak(words, random)
            lines.append(f"{name} {' '.join(map(spelling.get, words))}\n")
    files["data_aishell/transcript/aishell_transcript_v0.8.txt"] = "".join(lines)
    files["resource_aishell/lexicon.txt"] = "".join(f"{spelling[w]} {'3 '.join(WORDS[w])}3\n" for w in WORDS)
    overrides = [
        "data=aishell",
        f"data.root={write(tmp_path / 'corpus', files)}",
        f"store={tmp_path / 'store'}",
        *SMALL,
    ]
    results = run_job(tmp_path, *overrides, "system=liu2014/mfcc_pitch")
    characters = [list("".join(line.split()[1:])) for line in lines[-8:]]
    assert (results["unit"], results["sets"]["test"]["words"]) == ("characters", sum(map(len, characters)))
    assert (tmp_path / "test.ref.trn").read_text("utf-8").split("\n")[0].split()[:-1] == characters[0]
    assert results["sets"]["test"]["wer"] < 15
