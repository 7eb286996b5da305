"""Other aligners' phones as labels, on speech whose phones last exactly 0.1 s."""

import gzip
import shutil
import struct

import numpy as np
import pytest
import soundfile
from praatio import textgrid
from toy import CHORDS, RATE, WORDS

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.pipeline.runner import make_runner

SAID = {"one": "..cad.ab..", "two": "..dbbca..", "three": "..ab" + 30 * "." + "db.."}
TRANSCRIPTS = {"one": "CAD AB", "two": "DB BCA", "three": "AB DB"}
NAMES = ["SIL", *CHORDS]
FRAMES = 10  # in each phone


def audio(phones):
    time = np.arange(RATE // 10) / RATE
    parts = [sum((np.sin(2 * np.pi * hertz * time) for hertz in CHORDS.get(phone, ())), 0 * time) for phone in phones]
    sounds = np.repeat([phone != "_" for phone in phones.replace(30 * ".", 30 * "_")], len(time))  # or is all zeros
    return 0.1 * np.concatenate(parts) + 0.001 * sounds * np.random.default_rng(0).normal(size=len(sounds))


@pytest.fixture
def corpus(tmp_path):
    """Kaldi's data directory. Its utterances are segments of one recording, in which two people speak."""
    folder = tmp_path / "data/train"
    folder.mkdir(parents=True)
    soundfile.write(folder / "a talk.wav", audio("".join(SAID.values())), RATE)
    ends = np.cumsum([0, *map(len, SAID.values())]) / 10
    files = {
        "wav.scp": ["talk a talk.wav"],
        "segments": [f"{name} talk {start} {end}" for name, start, end in zip(SAID, ends, ends[1:])],
        "text": [f"{name} {words}" for name, words in TRANSCRIPTS.items()],
        "utt2spk": ["one ann", "two bob", "three ann"],
        "../lexicon.txt": [f"{word} {' '.join(phones)}" for word, phones in WORDS.items()],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return tmp_path


def write_textgrid(path, with_words=True, rename=str, seconds=None):
    """As MFA writes it."""
    grid = textgrid.Textgrid()
    seconds = seconds or sum(map(len, SAID.values())) / 10
    tiers = {f"{speaker} - {kind}": [] for speaker in ("ann", "bob") for kind in ("words", "phones")}
    offset = 0
    for (name, said), speaker in zip(SAID.items(), ("ann", "bob", "ann")):
        places = [offset + index for index, phone in enumerate(said) if phone != "."]
        tiers[f"{speaker} - phones"] += [(at / 10, (at + 1) / 10, rename(said[at - offset])) for at in places]
        for word in TRANSCRIPTS[name].split():
            tiers[f"{speaker} - words"].append((places[0] / 10, (places[0] + len(word)) / 10, word.lower()))
            del places[: len(word)]
        offset += len(said)
    for name, intervals in tiers.items():
        if with_words or name.endswith("phones"):
            grid.addTier(textgrid.IntervalTier(name, intervals, 0, seconds))
    path.parent.mkdir(parents=True, exist_ok=True)
    grid.save(str(path), "long_textgrid", includeBlankSpaces=True)


def write_kaldi(folder, said=SAID):
    """Phones of one state, with no marks of their position, and a text archive."""

    def integers(*values):
        return b"".join(struct.pack("<bi", 4, value) for value in values)

    count = len(NAMES)
    vectors = [integers(len(row)) + np.array(row, "<i4").tobytes() for row in (range(1, count + 1), [-1] + count * [0])]
    transitions = b"".join(struct.pack("<bibf", 4, target, 4, 0.5) for target in (0, 1))
    topology = b"".join([*vectors, integers(1, 2, 0, 2), transitions, integers(-1, 0)])
    triples = b"".join(integers(phone + 1, 0, phone) for phone in range(count))
    folder.mkdir(exist_ok=True)
    model = b"\0B<TransitionModel> <Topology> %s</Topology> <Triples> %s" % (topology, integers(count) + triples)
    (folder / "final.mdl").write_bytes(model)
    (folder / "phones.txt").write_text("".join(f"{name} {number}\n" for number, name in enumerate(["<eps>", *NAMES])))
    lines = []
    for name, phones in said.items():
        loops = [1 + 2 * NAMES.index(phone.replace(".", "SIL")) for phone in phones]
        ids = [number for loop in loops for number in [loop + 1] + (FRAMES - 1) * [loop]]
        lines.append(f"{name} {' '.join(map(str, ids[:1] + ids[2:-1]))} \n")
    (folder / "ali.1.gz").write_bytes(gzip.compress("".join(lines).encode()))


def imported(root, *overrides):
    """By utterance: the lengths in frames of its speech phones, their names, and those of the phones that end words."""
    job = compose_job(
        *f"data=kaldi data.root={root / 'data'} data.test=train +data.train_on=train data.sample_rate={RATE}".split(),
        *f"store={root / 'store'} system=tri +alignment=imported steps.imported.path={root / 'aligned'}".split(),
        *overrides,
    )
    runner = make_runner(job)
    step = job.steps["imported"]
    alignment = runner.get(step)
    hmm = alignment.hmm
    frames = job.features.extract(runner, step.data)
    found = {}
    for index in alignment.aligned:
        labels = alignment[index]
        phones = hmm.phone_spans(labels)
        speech = phones.unit > 0
        word_ends = hmm.labels.phone[labels[hmm.labels.ends_word[labels]]]
        loudness = frames[index][:, 0]
        is_loud = loudness > (loudness.min() + loudness.max()) / 2
        # A window of 25 ms hears a phone from one frame before its start, and until one after its end.
        assert abs(np.flatnonzero(is_loud)[[0, -1]] - np.flatnonzero(hmm.labels.phone[labels])[[0, -1]]).max() <= 2
        found[runner.get(step.data).utterances[index].id] = (
            (phones.end - phones.start)[speech].tolist(),
            "".join(hmm.phones[phone] for phone in phones.unit[speech]),
            "".join(hmm.phones[phone] for phone in word_ends),
            len(labels),
        )
    return found


@pytest.mark.parametrize("source", ["TextGrid", "TextGrid without words", "Kaldi"])
def test_phones_keep_their_times_at_any_speed_and_across_silence_that_is_cut(corpus, source):
    if source == "Kaldi":
        write_kaldi(corpus / "aligned")
    else:
        write_textgrid(corpus / "aligned/train/a talk.TextGrid", with_words=source == "TextGrid")
        write_textgrid(corpus / "aligned/elsewhere/a talk.TextGrid", rename=lambda _: "x")
    found = imported(corpus, "sizes.speeds=[1,0.5]")
    for name, said in SAID.items():
        for suffix, frames in {"": FRAMES, "_sp0.5": 2 * FRAMES}.items():
            lengths, phones, word_ends, _ = found[name + suffix]
            assert phones == said.replace(".", "")
            assert lengths == pytest.approx(len(phones) * [frames], abs=int(name == "three"))  # a cut may take a frame
            assert word_ends == "".join(word[-1] for word in TRANSCRIPTS[name].lower().split())
    assert found["three"][-1] < FRAMES * len(SAID["three"]) / 2


def test_an_utterance_that_the_aligner_left_out_is_named(corpus, caplog):
    write_kaldi(corpus / "aligned", {"one": SAID["one"]})
    assert list(imported(corpus)) == ["one"]
    assert "lacks 2 utterances, which get no labels: three, two" in caplog.text


def test_phones_that_the_lexicon_lacks_can_be_garbage(corpus):
    write_textgrid(corpus / "aligned/talk.TextGrid", rename=lambda phone: phone.replace("c", "cough"))
    with pytest.raises(TandemError, match=r"talk.TextGrid: \w+ has a phone that the lexicon lacks. All .* are cough"):
        imported(corpus)
    assert imported(corpus, "+steps.imported.garbage=COUGH")["one"][1] == "<garbage>adab"


def damage(file, content):
    return lambda folder: (folder / file).write_bytes(content)


MISFITS = {
    r"ali.1.gz: two has 128 frames, and its 0.90 s need about 90": lambda folder: write_kaldi(
        folder, SAID | {"two": SAID["two"] + "...."}
    ),
    r"ali.1.gz: the phones of two are not those of its transcript": lambda folder: write_kaldi(
        folder, SAID | {"two": "..dbcad.."}
    ),
    r"aligned: has no utterance of .*, such as one": lambda folder: write_kaldi(folder, {"other": ".."}),
    r"ali.2.gz: one is aligned twice": lambda folder: shutil.copy(folder / "ali.1.gz", folder / "ali.2.gz"),
    r"ali.1.gz: one was not aligned with .*final.mdl": damage("ali.1.gz", gzip.compress(b"one 1 99\n")),
    r"ali.1.gz: two was not aligned with .*final.mdl": damage("ali.1.gz", gzip.compress(b"two 1 1 3 3\n")),
    r"ali.1.gz: is damaged": damage("ali.1.gz", gzip.compress(b"one \0B\4\5\0\0\0\4\1\0\0\0")),
    r"final.mdl: does not begin with a binary transition model": damage("final.mdl", b"<TransitionModel> \n"),
    r"phones.txt: lacks the phone number 2": damage("phones.txt", b"<eps> 0\nSIL 1\n"),
    r"phones.txt: is missing": lambda folder: (folder / "phones.txt").unlink(),
    r"aligned: holds no alignments": lambda folder: (folder / "ali.1.gz").unlink(),
    r"talk.TextGrid: its phones last 9.00 s, and the recording of one 5.70 s": lambda folder: (
        shutil.rmtree(folder),
        write_textgrid(folder / "talk.TextGrid", seconds=9),
    ),
}


def test_alignments_that_do_not_fit_name_the_file_and_the_utterance(corpus):
    for message, spoil in MISFITS.items():
        shutil.rmtree(corpus / "aligned", ignore_errors=True)
        write_kaldi(corpus / "aligned")
        spoil(corpus / "aligned")
        with pytest.raises(TandemError, match=message):
            imported(corpus)
