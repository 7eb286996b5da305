from collections import Counter

import numpy as np
import pytest
import soundfile
from toy import sets_of

from tandem.config.compose import compose_job
from tandem.corpora.cuts import file_cut, sources
from tandem.corpora.noise import Noise, activity_db
from tandem.errors import TandemError
from tandem.pipeline.runner import make_runner
from tandem.steps.digit_corpora import Aurora2


def write_noise(root):
    random = np.random.default_rng(0)
    for part, kinds in {"train": ["hum", "hiss"], "test": ["hum", "hiss", "new"]}.items():
        for kind in kinds:
            (root / part / kind).mkdir(parents=True)
            for name in ("1-A", "1-B", "2-A", "2-B", "3-A"):
                soundfile.write(root / part / kind / f"{name}.wav", 0.1 * random.normal(size=9000), 8000)
    return root


@pytest.fixture(scope="module")
def digits(tmp_path_factory):
    root = tmp_path_factory.mktemp("digits")
    for name in (f"{d}_{s}_{t}" for d in range(10) for s in ("ann", "bo") for t in (0, 5, 10, 11)):
        soundfile.write(root / f"{name}.wav", 0.2 * np.sin(np.arange(2000) * (1 + int(name[0])) / 5), 8000)
    sizes = ["data.train_words=200", "data.dev_words=80", "data.test_words=30"]
    return ["data=digits", f"data.root={root}", f"data.noise={write_noise(root / 'noise')}", *sizes]


def test_digit_sets_have_their_conditions_and_share_no_recording_or_noise(digits, tmp_path):
    sets = sets_of(tmp_path, *digits)
    words = {name: Counter() for name in sets}
    for name, dataset in sets.items():
        for utterance in dataset.utterances:
            assert 1 <= len(utterance.words) <= 7
            words[name][tuple(utterance.condition.values())] += len(utterance.words)
    snrs = ["20", "15", "10", "5", "0"]
    assert words["test"] == {(kind, snr): 30 for kind in ("hum", "hiss") for snr in snrs}
    assert words["test_unseen"] == {("new", snr): 30 for snr in snrs}
    assert words["test_low"] == {("hum", "-5"): 30, ("hiss", "-5"): 30}
    assert words["test_clean"] == {("none", "clean"): 30}
    assert {snr for _, snr in words["train"]} == {"clean", *snrs[:4]}
    used = []
    for name in ("train", "dev", "test"):
        cuts = sets[name].cuts()
        used += {recording for cut in cuts for recording in cut.supervisions[0].custom["recordings"]}
        used += {source.source.rsplit("-", 1)[0] for cut in cuts for source in sources(cut) if "noise" in source.source}
    assert len(used) == len(set(used)) > 80


def test_digits_are_seeded_and_training_can_be_clean(digits, tmp_path):
    first, again, other = (
        sets_of(tmp_path / str(index), *digits, f"data.seed={seed}")["dev"] for index, seed in enumerate([0, 0, 1])
    )
    assert first.utterances == again.utterances != other.utterances
    assert first.waveforms(8000)[3].equal(again.waveforms(8000)[3])
    clean = sets_of(tmp_path / "0", *digits, "data.conditions.training=clean")["train"]
    assert {len(list(sources(cut))) for cut in clean.cuts()} == {1}


@pytest.mark.parametrize(("rate", "pause"), [(8000, 0.1), (8000, 4), (16000, 2)])
def test_the_snr_refers_to_the_speech_and_silent_noise_is_avoided(tmp_path, rate, pause):
    noise = np.r_[np.zeros(8000), 0.05 * np.random.default_rng(0).normal(size=8000), np.zeros(4000)]
    speech = np.r_[np.zeros(int(pause * rate)), 0.2 * np.sin(np.arange(rate) / 3)]
    soundfile.write(tmp_path / "noise.wav", noise, 8000)
    soundfile.write(tmp_path / "speech.wav", speech, rate)
    cut = file_cut(tmp_path / "speech.wav", "one", "ann", "one")
    added = Noise("hiss", [tmp_path / "noise.wav"]).mix(cut, activity_db(cut), 5, 0).load_audio()[0] - speech
    assert 10 * np.log10(0.02 / np.mean(added**2)) == pytest.approx(5, abs=0.1)
    assert added.reshape(-1, rate // 50).std(1).min() > 0.5 * added.std()


def test_any_corpus_can_be_mixed(toy_corpus, tmp_path):
    noise = write_noise(tmp_path / "noise")
    corpus = ["data=librispeech", f"data.root={toy_corpus}"]
    test = sets_of(tmp_path, *corpus, f"data.noise={noise}", "data.conditions.snrs=[7.5]")["test"]
    assert [utterance.id for utterance in test.utterances[:2]] == ["6-1-0_hiss_7.5dB", "6-1-0_hum_7.5dB"]
    with pytest.raises(TandemError, match="train/KIND"):
        sets_of(tmp_path, *corpus, f"data.noise={noise / 'train'}")


def test_noisy_copies_join_the_clean_training_speech(toy_corpus, tmp_path):
    def augmented(*overrides):
        corpus = ["data=librispeech", f"data.root={toy_corpus}", f"store={tmp_path / 'store'}"]
        job = compose_job("system=pretrained", *corpus, *overrides)
        return make_runner(job).get(job.steps["augmented"])

    clean = augmented()
    doubled = augmented(f"steps.augmented.noise={write_noise(tmp_path / 'noise')}")
    assert Counter(utterance.origin for utterance in doubled.utterances) == {each.id: 2 for each in clean.utterances}
    assert {utterance.condition.get("snr") for utterance in doubled.utterances} == {None, "20", "15", "10"}
    with pytest.raises(TandemError, match="holds no audio files"):
        augmented(f"steps.augmented.noise={tmp_path / 'absent'}")


def test_aurora2_layout_and_byte_order(tmp_path):
    samples = (np.arange(900) * 37 % 2000 - 1000).astype(">i2")
    training = [f"{speaker}_{words}A" for speaker in ("FAC", "FBC", "MAE", "MBD") for words in ("1Z", "O9")]
    folders = {
        **dict.fromkeys(["train/clean", "train/multi/N1_SNR5", "train/multi/clean1"], training),
        **{f"testa/{name}": ["FAK_3Z82B"] for name in ("N1_SNR20", "N2_SNR0", "N1_SNR-5", "clean1", "clean2")},
        "TESTB/N1_SNR10": ["MAH_OA"],
    }
    for folder, names in folders.items():
        (path := tmp_path / "aurora/speechdata" / folder).mkdir(parents=True)
        for name in names:
            samples.tofile(path / f"{name}.08")
    sets = sets_of(tmp_path, "data=aurora2", f"data.root={tmp_path / 'aurora'}")
    conditions = {name: [tuple(u.condition.values()) for u in sets[name].utterances] for name in sets if "test" in name}
    assert conditions == {
        "test": [("subway", "20"), ("babble", "0")],
        "test_clean": [("none", "clean")] * 2,
        "test_low": [("subway", "-5")],
        "test_unseen": [("restaurant", "10")],
    }
    assert sets["test"].utterances[0].words == ["three", "zero", "eight", "two"]
    np.testing.assert_array_equal(sets["test"].waveforms(8000)[0] * 32768, samples)
    clean = sets_of(tmp_path, "data=aurora2", f"data.root={tmp_path / 'aurora'}", "data.conditions.training=clean")
    assert {u.condition["snr"] for u in clean["train"].utterances} == {"clean"}
    for train in (sets["train"], clean["train"]):
        assert not {u.speaker for u in train.utterances} & {u.speaker for u in sets["dev"].utterances}


@pytest.mark.parametrize(
    ("clean", "multi", "test"),
    [
        ("TRAIN_CLEAN", "TRAIN_MULTI/N1_SNR5", "TEST_A/N1_SNR5"),
        ("clean", "multi/clean1", "test/testa/N1_SNR5"),
        ("train/clean", "train/N1_SNR5", "test/a/N1_SNR5"),
    ],
)
def test_aurora2_in_other_layouts_and_either_byte_order(tmp_path, clean, multi, test):
    samples = (3000 * np.sin(np.arange(900) / 3) + np.random.default_rng(0).normal(0, 300, 900)).astype(np.int16)
    for folder, order in {clean: ">i2", multi: "<i2", test: "<i2"}.items():
        (tmp_path / "aurora" / folder).mkdir(parents=True)
        for speaker in ("FAC", "FBC", "MAE"):
            samples.astype(order).tofile(tmp_path / "aurora" / folder / f"{speaker}_1A.08")
    corpus = Aurora2(root=tmp_path / "aurora")
    for name, folder in {"train_clean": clean, "train": multi, "a": test}.items():
        assert {listed.audio.parent for listed in corpus.listing(None)[name]} == {tmp_path / "aurora" / folder}
    for cuts in corpus.prepare(None, tmp_path).values():
        np.testing.assert_array_equal(cuts[0].load_audio()[0] * 32768, samples)
