"""Whole systems on the toy corpus."""

import shutil

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import resample_poly
from toy import RATE, SMALL_TDNN, run_job, some_exhaustive, speak, toy_overrides

from tandem import Experiment, Recognizer, TandemError
from tandem.config.compose import compose_job
from tandem.pipeline.passes import dev_lattices, scored_set
from tandem.pipeline.runner import make_runner
from tandem.steps.networks import Output

# The toy speakers say enough for the first network's self-training, and too little for the second's.
BEST = f"system=best {SMALL_TDNN} steps.bands.input.bands=20 sizes.second_epochs=3 steps.self_trained.least_frames=200"


@pytest.fixture(scope="module")
def toy(toy_corpus, tmp_path_factory):
    return toy_overrides(toy_corpus, tmp_path_factory.mktemp("store"))


def hypotheses(folder):
    return {line.split()[-1][1:-1]: " ".join(line.split()[:-1]) for line in (folder / "test.hyp.trn").open()}


TRAINED = [
    "system=lda_stc",
    "system=hybrid",
    "system=tandem",
    BEST,
    "system=sat features=plp model=sgmm",
    "system=tri features=fbank",
    "system=tri sizes.states=null sizes.gaussians=null",
    "system=tandem sizes.network_speeds=[0.9,1.1]",
    "system=tandem steps.network_data.fraction=0.7",
]
# Other tests train the same kinds of step.
REPEATS = [
    "system=mono",
    "system=tri",
    "system=sat",
    "system=tandem net=mlp",
    "system=hybrid net=mlp",
    "system=tandem features=plp model=plda",
    "system=lda_stc model=sgmm",
    "system=tandem model=gvp",
    "system=fmllr model=sgmm",
    "system=fmllr model=tied_plda",
]


@pytest.mark.parametrize("overrides", some_exhaustive([*TRAINED, *REPEATS], always=TRAINED))
def test_a_system_learns_and_its_folder_gives_the_same_words(toy, toy_corpus, tmp_path, overrides):
    results = run_job(tmp_path, *toy, *overrides.split())
    assert results["sets"]["test"]["wer"] < 10
    expected = hypotheses(tmp_path)
    files = [toy_corpus / "test/6/1" / f"{name}.flac" for name in expected]
    assert Recognizer.load(tmp_path / "model").transcribe_speaker(files) == list(expected.values())


def test_self_training_reads_no_test_transcript_and_reports_short_speakers(toy, toy_corpus, tmp_path):
    shutil.copytree(toy_corpus, tmp_path / "other")
    listing = tmp_path / "other/test/6/1/6-1.trans.txt"
    listing.write_text("".join(f"{line.split()[0]} DB DB\n" for line in listing.read_text().splitlines()))
    lattices = []
    for corpus in (toy_corpus, tmp_path / "other"):
        job = compose_job(*toy, *BEST.split(), f"data.root={corpus}")
        runner = make_runner(job)
        step = dev_lattices(job, runner).replace(data=scored_set(job, runner, "test"))
        lattices.append([lattice.arcs.tobytes() for lattice in runner.get(step)])
        adapted, data = job.system.systems[0].features, step.data
        plain = Output(network=adapted.network, layer=adapted.layer)
        assert not torch.allclose(adapted.frames(runner, data)[0], plain.frames(runner, data)[0], atol=1e-3)
    assert lattices[0] == lattices[1]
    warnings = "\n".join(run_job(tmp_path / "run", *toy, *BEST.split())["warnings"])
    assert "speakers of test have fewer than 6000 frames" in warnings
    assert "fewer than 200" not in warnings


def test_a_network_starts_from_the_weights_that_fit_and_names_the_others(toy, caplog):
    standing_still = [f"+steps.second_network.changes.{change}" for change in ("learning_rate=1e-9", "bottleneck=6")]
    experiment = Experiment(*toy, *BEST.split(), *standing_still)
    first, second = (experiment.model(name).state_dict() for name in ("network", "second_network"))
    inherited = [name for name in first if first[name].shape == second[name].shape]
    assert set(first) - set(inherited) == {"body.4.weight", "body.4.bias", "head.weight"}
    for name in inherited:
        torch.testing.assert_close(second[name], first[name], atol=1e-5, rtol=0)
    assert "no weights that fit body.4.weight, body.4.bias, head.weight, so" in caplog.text


@pytest.mark.k2
def test_a_system_on_k2_equals_one_on_the_native_engine(toy, tmp_path, k2_engine):
    for engine in ("native", "k2"):
        results = run_job(tmp_path / engine, *toy, "system=tandem", f"search={engine}")
        assert results["engine"] == engine
        assert results["sets"]["test"]["wer"] < 10
    assert hypotheses(tmp_path / "k2") == hypotheses(tmp_path / "native")


def test_a_model_needs_neither_store_nor_corpus_and_takes_any_audio(toy_corpus, tmp_path):
    shutil.copytree(toy_corpus, tmp_path / "corpus")
    run_job(tmp_path / "run", *toy_overrides(tmp_path / "corpus", tmp_path / "store"), "system=mono")
    shutil.move(tmp_path / "run/model", tmp_path / "moved")
    for name in ("corpus", "store", "run"):
        shutil.rmtree(tmp_path / name)
    recognizer = Recognizer.load(tmp_path / "moved")
    samples = speak(["CAD", "AB", "DB", "BCA"], np.random.default_rng(1))
    soundfile.write(tmp_path / "stereo.wav", np.stack([resample_poly(samples, 441, 80)] * 2, axis=1), 44100)
    for audio in (tmp_path / "stereo.wav", (samples, RATE), ((samples * 32767).astype(np.int16), RATE)):
        assert recognizer.transcribe(audio) == "CAD AB DB BCA"
    assert recognizer.transcribe((np.zeros(10), RATE)) == ""
    with pytest.raises(TandemError, match=r"missing\.wav.*No such file"):
        recognizer.transcribe(tmp_path / "missing.wav")


def test_results_do_not_depend_on_threads_or_on_the_test_set(toy_corpus, tmp_path):
    shutil.copytree(toy_corpus, tmp_path / "other")
    (tmp_path / "other/test/6/1/6-1.trans.txt").write_text("6-1-0 DB DB DB DB DB DB NEVERSEEN\n")
    threads = torch.get_num_threads()
    try:
        for corpus, count in ((toy_corpus, 2), (tmp_path / "other", 1)):
            toy = toy_overrides(corpus, tmp_path / f"store{count}")
            run_job(tmp_path / str(count), *toy, "system=tri", f"trainer.threads={count}")
    finally:
        torch.set_num_threads(threads)
    for name in ("model.json", "tensors.safetensors"):
        assert (tmp_path / "1/model" / name).read_bytes() == (tmp_path / "2/model" / name).read_bytes()


def test_unknown_words_and_unalignable_utterances_are_reported(toy_corpus, tmp_path):
    shutil.copytree(toy_corpus, tmp_path / "corpus")
    listing = tmp_path / "corpus/train/1/1/1-1.trans.txt"
    listing.write_text(listing.read_text() + "1-1-click AB CAD\n1-1-odd AB MYSTERY\n")
    soundfile.write(listing.with_name("1-1-click.wav"), np.zeros(80), RATE)
    soundfile.write(listing.with_name("1-1-odd.wav"), speak(["AB", "DB"], np.random.default_rng(0)), RATE)
    results = run_job(tmp_path / "run", *toy_overrides(tmp_path / "corpus", tmp_path / "store"), "system=tandem")
    warnings = "\n".join(results["warnings"])
    assert "train the garbage model: MYSTERY" in warnings
    assert "are not trained on: 1-1-click." in warnings
    assert results["sets"]["test"]["wer"] < 10


def test_rescoring_with_another_language_model_changes_the_words(toy, toy_corpus, tmp_path):
    unigrams = "".join(f"{-0.7 if word != 'AB' else -90} {word}\n" for word in ["</s>", "AB", "CAD", "DB", "BCA"])
    (tmp_path / "no_ab.arpa").write_text(f"\\data\\\nngram 1=5\n\\1-grams:\n{unigrams}\\end\\\n")
    wide = ["system=mono", "decode.tune=false", "decode.lm_weight=100", "decode.beam=30", "decode.lattice_beam=20"]
    run_job(tmp_path / "plain", *toy, *wide)
    run_job(tmp_path / "rescored", *toy, *wide, f"decode.rescore_lm={tmp_path / 'no_ab.arpa'}")
    plain, rescored = hypotheses(tmp_path / "plain"), hypotheses(tmp_path / "rescored")
    before, after = (" ".join(texts.values()).split().count("AB") for texts in (plain, rescored))
    assert after < before / 2
    files = [toy_corpus / "test/6/1" / f"{name}.flac" for name in rescored]
    assert Recognizer.load(tmp_path / "rescored/model").transcribe_speaker(files) == list(rescored.values())
