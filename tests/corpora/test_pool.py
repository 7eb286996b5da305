"""Several corpora as one, and any corpus as `other_data`."""

import shutil

import pytest
from toy import WORDS, sets_of

from tandem import TandemError
from tandem.cli.check import check
from tandem.config.compose import compose_job, config_folder
from tandem.corpora.cuts import load_cut
from tandem.corpora.pooling import merged_entries
from tandem.pipeline.runner import make_runner
from tandem.steps.language import Dictionary


@pytest.fixture(scope="module")
def folder(toy_corpus, tmp_path_factory):
    """The toy corpus's training speakers under the same names, with no split, no lexicon and words of their own."""
    root = tmp_path_factory.mktemp("folder")
    for audio in toy_corpus.glob("train/*/1/*-[012].flac"):
        (speaker := root / audio.parts[-3]).mkdir(exist_ok=True)
        shutil.copy(audio, speaker)
        (speaker / f"{audio.stem}.txt").write_text("ab xyz")
    return root


def pooled(toy_corpus, folder, *more):
    first = ["+corpus@data.corpora.toy=librispeech", f"data.corpora.toy.root={toy_corpus}"]
    return ["data=pool", *first, f"+data.corpora.own={{kind:folder,root:{folder},pronounce:spelling}}", *more]


def test_ids_speakers_and_recordings_stay_apart(toy_corpus, tmp_path):
    twice = [f"+data.corpora.{name}={{kind:librispeech,root:{toy_corpus}}}" for name in "ab"]
    sets = sets_of(tmp_path, "data=pool", *twice)
    assert {name: len(dataset.utterances) for name, dataset in sets.items()} == {"train": 80, "dev": 20, "test": 20}
    train = sets["train"]
    assert {utterance.speaker for utterance in train.utterances} == {f"{name}-{n}" for name in "ab" for n in "1234"}
    assert len({cut.recording.id for cut in train.cuts()}) == len({one.origin for one in train.utterances}) == 80
    assert (train.utterances[0].id, train.utterances[0].condition) == ("a-1-1-0", {"corpus": "a"})
    alone = sets_of(tmp_path, "data=librispeech", f"data.root={toy_corpus}")["train"]
    assert load_cut(train.cuts()[40], 8000).equal(load_cut(alone.cuts()[0], 8000))


def test_each_corpus_has_its_own_split_and_minutes(toy_corpus, folder, tmp_path):
    def counts(*more):
        sets = sets_of(tmp_path, *pooled(toy_corpus, folder, *more))
        corpora = {
            name: [one.condition["corpus"] for one in sets[name].utterances] for name in ("train", "dev", "test")
        }
        return [(labels.count("toy"), labels.count("own")) for labels in corpora.values()]

    assert counts() == [(40, 6), (10, 3), (10, 3)]
    assert counts("+data.corpora.own.train_only=true") == [(40, 12), (10, 0), (10, 0)]
    assert counts("data.dev_fraction=0.4") == [(40, 4), (10, 2), (10, 6)]
    assert counts("data.corpora.toy.train_minutes=0.0001") == [(1, 6), (10, 3), (10, 3)]


def test_a_corpus_that_is_only_trained_on_needs_no_test_set(toy_corpus, tmp_path):
    shutil.copytree(toy_corpus / "train", tmp_path / "more/train")
    more = f"+data.corpora.more={{kind:librispeech,root:{tmp_path / 'more'},train_only:true}}"
    sets = sets_of(tmp_path, "data=pool", more, f"+data.corpora.toy={{kind:librispeech,root:{toy_corpus}}}")
    assert (len(sets["train"].utterances), len(sets["test"].utterances)) == (80, 10)


def test_lexicons_are_merged(toy_corpus, folder, tmp_path):
    job = compose_job(f"store={tmp_path}", *pooled(toy_corpus, folder))
    entries = make_runner(job).get(Dictionary(corpus=job.data)).entries()
    expected = {word: [list(phones)] for word, phones in WORDS.items() if word != "AB"}
    assert entries == expected | {"ab": [["a", "b"]], "xyz": [["x", "y", "z"]]}


def test_words_that_one_lexicon_lists_apart_stay_apart():
    merged = merged_entries([{"us": [["a"]], "One": [["w"]]}, {"US": [["u"]], "us": [["b"]], "ONE": [["w"], ["v"]]}])
    assert merged == {"us": [["a"], ["b"]], "US": [["u"]], "One": [["w"], ["v"]]}


def test_members_are_ordinary_corpora_with_their_own_keys(toy_corpus, folder, tmp_path):
    job = compose_job(f"store={tmp_path}", *pooled(toy_corpus, folder, "+data.corpora.synth={kind:demo}"))
    alone = compose_job(f"store={tmp_path}", "data=librispeech", f"data.root={toy_corpus}").data
    assert list(job.data.members()) == ["own", "synth", "toy"]
    assert alone.members() == {"librispeech": alone}
    assert make_runner(job).key(job.data.members()["toy"]) == make_runner(job).key(alone)
    assert (job.data.synthetic, alone.synthetic) == (True, False)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([], "a pool needs corpora"),
        (["+data.corpora.a.root=x"], "a is not a corpus"),
        (["+data.corpora.a={kind:demo,cut_silence:false}"], "for the whole pool"),
        (["+data.corpora.a-b={kind:demo}"], "only letters, digits and _"),
    ],
)
def test_a_wrong_pool_is_explained(overrides, message):
    with pytest.raises(TandemError, match=message):
        compose_job("data=pool", *overrides)


@pytest.mark.parametrize("kind", sorted(path.stem for path in config_folder().glob("data/*.yaml")))
def test_other_data_takes_every_kind_and_leaves_the_sizes_alone(kind):
    keys = {"demo": [], "pool": ["+{}.corpora.a.kind=demo"], "recipe": ["{}.root=x", "{}.recipe=y"]}
    keys = keys.get(kind, ["{}.root=x"])
    as_other = compose_job("system=mono", f"other_data={kind}", *(key.format("other_data") for key in keys))
    assert as_other.other_data.kind == kind
    assert (as_other.sizes["states"], as_other.decode.beam) == (200, 20)  # those of data=demo
    if kind == "digits":
        assert (as_other.other_data.train_words, as_other.other_data.sample_rate) == (12000, 8000)


def test_check_reads_each_corpus_and_then_the_pool(toy_corpus, folder, tmp_path, capsys):
    overrides = [*pooled(toy_corpus, folder), f"store={tmp_path}", "data.sample_rate=8000"]
    with pytest.raises(SystemExit, match="False"):
        check(overrides)
    assert "train: 46 utterances, 6 speakers" in capsys.readouterr().out
    (tmp_path / "lost.csv").write_text("audio,text\ngone.wav,a\n")
    with pytest.raises(SystemExit, match="True"):
        check([*overrides, f"+data.corpora.lost={{kind:folder,root:{tmp_path / 'lost.csv'}}}"])
    assert "there is no file 'gone.wav'" in capsys.readouterr().out
