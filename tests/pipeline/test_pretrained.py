"""Systems on a pretrained encoder: a tiny random one on the toy corpus, and whisper-tiny on real speech."""

import json
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from small_encoders import DEPTH, WIDTH, count_windows, save_small_encoder
from toy import command, run_job, some_exhaustive, toy_overrides

from tandem import Experiment, Recognizer, TandemError
from tandem.config.compose import compose_job, config_folder
from tandem.encoders.base import Encoder
from tandem.formats import archive
from tandem.frames.ragged import Ragged
from tandem.pipeline.runner import make_runner
from tandem.steps.encoders import LayerAccuracies

ROWS = sorted(f"pretrained/{path.stem}" for path in config_folder().glob("system/pretrained/*.yaml"))
SMALL_TOP = ["net.batch_seconds=4", "net.epochs=10", "net.learning_rate=0.01", "net.bottleneck=16"]
SMALL_TDNN = "width=32 inner=32 bottleneck=16 layers=1 steps=8 batch_size=16 epochs=20 input_noise=0 offset_noise=0"
# The toy corpus is at 8 kHz, so torchaudio does resample it.
NOT_FOR_TRANSCRIBE = {
    *("transformers", "huggingface_hub", "lhotse", "av", "wandb", "pytorch_lightning"),
    *("scipy.linalg", "scipy.ndimage", "scipy.signal", "scipy.sparse", "scipy.special", "sympy", "torch._dynamo"),
    *("hydra", "omegaconf", "pydantic", "tandem.steps", "tandem.training"),
    "numba.misc.gdb_hook",  # which only Numba's compiler imports
}
NETWORKS = {
    "pretrained/ctc": ["net.batch_seconds=4", "net.arguments.width=32", "net.arguments.layers=1"],
    **dict.fromkeys(["pretrained/tandem", "pretrained/gvp", "best_pretrained"], SMALL_TOP),
    "pretrained/hybrid": [
        "sizes.frame_shift=10ms",
        "net=encoder_tdnn",
        *(f"net.{setting}" for setting in SMALL_TDNN.split()),
    ],
}


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    save_small_encoder(folder := tmp_path_factory.mktemp("encoder"))
    return folder


@pytest.fixture(scope="module")
def toy(toy_corpus, encoder, tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    return [*toy_overrides(toy_corpus, store, batch_size=False), f"encoder.name={encoder}", "sizes.dim=12"]


def hypotheses(folder):
    return [line.rpartition("(")[0].strip() for line in (folder / "test.hyp.trn").read_text().splitlines()]


TRAINED = ["pretrained", "pretrained/lat_bn", "pretrained/sat", "pretrained/tandem", "best_pretrained"]


@pytest.mark.parametrize("system", some_exhaustive(["pretrained", *ROWS, "best_pretrained"], always=TRAINED))
def test_each_system_learns_and_exports(toy, toy_corpus, tmp_path, system):
    assert run_job(tmp_path, *toy, f"system={system}", *NETWORKS.get(system, []))["sets"]["test"]["wer"] < 20
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    assert Recognizer.load(tmp_path / "model").transcribe_speaker(files) == hypotheses(tmp_path)


def test_best_pretrained_holds_its_frozen_layers_once_and_runs_them_once(toy, toy_corpus, tmp_path, monkeypatch):
    run_job(tmp_path, *toy, "system=best_pretrained", *SMALL_TOP)
    recognizer = Recognizer.load(tmp_path / "model")
    frozen = [part for part in recognizer.stream.modules() if isinstance(part, Encoder) and part.first == 0]
    assert len(frozen) == 1
    saved = json.loads((tmp_path / "model/model.json").read_text())["objects"]
    assert sum(entry["class"] == "tandem:Whisper" and entry["arguments"]["first"] == 0 for entry in saved) == 1
    windows = count_windows(monkeypatch)
    assert recognizer.transcribe(toy_corpus / "test/6/1/6-1-0.flac")
    assert len(windows) == 1


def test_less_speech_gives_the_gmm_more_weight_and_the_network_shorter_batches(toy):
    job = compose_job(*toy, "system=best_pretrained", "encoder.layer=1")
    gmm_weight = job.system.weights[1]
    assert gmm_weight.at(hours=1 / 6) > gmm_weight.at(hours=1) == gmm_weight.at_one_hour

    def batch_seconds(minutes):
        frames = Ragged.of([np.zeros((1, 1), np.float32)] * minutes)
        labelled = SimpleNamespace(frames=frames, labels=np.zeros(minutes, int), seconds=[60.0] * minutes)
        return job.net.examples(labelled, training=True).batch_seconds

    assert [batch_seconds(10), batch_seconds(300)] == [8, 60]


def test_transcribe_imports_only_what_it_uses(toy, toy_corpus, tmp_path):
    run_job(tmp_path, *toy, "system=best_pretrained", *SMALL_TOP)
    audio = toy_corpus / "test/6/1/6-1-0.flac"
    words = Recognizer.load(tmp_path / "model").transcribe(audio)  # which also compiles any kernel that is not cached
    program = "import sys; from tandem.cli.main import main; main(); print(*sys.modules)"
    arguments = [sys.executable, "-c", program, "transcribe", tmp_path / "model", audio]
    line, modules = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.splitlines()
    assert line == f"{audio}\t{words}" != f"{audio}\t"
    assert NOT_FOR_TRANSCRIBE & set(modules.split()) == set()


def test_an_adapter_is_in_the_key_and_its_absence_is_announced(toy, tmp_path, caplog):
    from safetensors.torch import load_file, save_file

    save_small_encoder(mms := tmp_path / "mms", "mms")
    for language in ("yor", "nan"):  # Min Nan's code reads as a number
        weights = load_file(mms / "model.safetensors")
        adapter = {name: torch.randn_like(weight) for name, weight in weights.items() if "adapter_layer" in name}
        save_file(adapter, mms / f"adapter.{language}.safetensors")

    def frames(adapter):
        overrides = ["system=pretrained", f"encoder.name={mms}", "encoder.layer=1", f"encoder.adapter={adapter}"]
        return Experiment(*toy, *overrides).features("encoder", "dev")["5-1-0"]

    yoruba = frames("yor")
    assert not torch.equal(frames("nan"), yoruba)
    assert "set encoder.adapter" not in caplog.text
    assert not torch.equal(frames("null"), yoruba)
    assert "set encoder.adapter" in caplog.text


def test_steps_are_stored_once_in_half_precision_at_their_own_rate(toy, tmp_path):
    experiment = Experiment(*toy, f"store={tmp_path}", "system=pretrained", "encoder.layer=[1,2]")
    frames = experiment.features("encoder", "dev")
    count = sum(len(frames[name]) for name in frames)
    (stored,) = tmp_path.glob("*/*.bin")
    assert stored.stat().st_size == pytest.approx(count * (2 * WIDTH) * 2, rel=0.05)

    overrides = [*toy, f"store={tmp_path}", "system=pretrained", "encoder.layer=[1,2]", "sizes.frame_shift=10ms"]
    interpolated = Experiment(*overrides).features("encoder", "dev")
    assert all(torch.equal(interpolated[name][::2], frames[name]) for name in frames)
    assert list(tmp_path.glob("*/*.bin")) == [stored]


def test_the_key_covers_the_weights_and_not_their_place(toy, encoder, tmp_path):
    def key(folder):
        steps = Experiment(*toy, "system=pretrained", "encoder.layer=1", f"encoder.name={folder}").plan()
        return next(step.key for step in steps if step.name == "system")

    save_small_encoder(tmp_path / "other", seed=1)
    assert key(encoder) == key(shutil.copytree(encoder, tmp_path / "copy")) != key(tmp_path / "other")


def test_the_top_layer_is_fine_tuned_and_those_below_are_not(toy, toy_corpus, encoder, tmp_path):
    from safetensors.torch import load_file

    top = ["system=pretrained/hybrid", "encoder.layer=1", "encoder.precision=float32", *SMALL_TOP]
    assert run_job(tmp_path, *toy, *top)["sets"]["test"]["wer"] < 20
    recognizer = Recognizer.load(tmp_path / "model")
    assert recognizer.transcribe_speaker(sorted(toy_corpus.glob("test/6/1/*.flac"))) == hypotheses(tmp_path)
    original = load_file(encoder / "model.safetensors")
    kept = {
        layer: {torch.equal(tensor, original[f"encoder.layers.{layer}.fc1.weight"]) for name, tensor in
                recognizer.stream.state_dict().items() if name.endswith(f"layers.{layer}.fc1.weight")}
        for layer in range(DEPTH)
    }  # fmt: skip
    assert kept == {0: {True}, 1: {False}, 2: set()}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["system=pretrained", "encoder.layer=9"], f"has no layer 9. Choose from 0 to {DEPTH}"),
        (["system=pretrained", "encoder.name=no/such/folder"], "neither a folder nor a model"),
        (["system=pretrained", "encoder.name=openai/never-downloaded"], "the Hub cannot be reached"),
        (["system=best_pretrained", f"encoder.layer={DEPTH}"], f"Set encoder.layer to one layer from 1 to {DEPTH - 1}"),
        (["system=pretrained", "encoder.name=[a/b,c/d]", "encoder.layer=1"], "is a list"),
        (["system=best_pretrained", f"net.layers={DEPTH}"], "leaves no frozen layer"),
    ],
)
def test_a_wrong_encoder_stops_the_run_before_any_training(toy, tmp_path, monkeypatch, overrides, message):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(TandemError, match=message):
        run_job(tmp_path, *toy, f"store={tmp_path / 'store'}", *overrides)
    assert not list(tmp_path.glob("store/train-*"))


def test_the_chosen_layer_leaves_room_for_those_that_are_fine_tuned(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(LayerAccuracies, "write", lambda _, runner, folder: archive.save([0.5, 0.6, 0.7], folder))
    job = compose_job(*toy, f"store={tmp_path}", "system=pretrained/hybrid")
    runner = make_runner(job)
    assert runner.resolve(job.encoder).layer == (3,)
    assert runner.resolve(job.steps["network"].features).layer == (2,)


def test_of_several_encoders_the_best_is_taken_under_its_own_key(toy, encoder, tmp_path):
    from safetensors.torch import load_file, save_file

    deaf = shutil.copytree(encoder, tmp_path / "deaf")
    weights = load_file(deaf / "model.safetensors")
    weights["encoder.conv1.weight"].zero_()
    save_file(weights, deaf / "model.safetensors")

    def key(names):
        job = compose_job(*toy, "system=pretrained", f"encoder.name={names}")
        return make_runner(job).key(job.system.features)

    assert key(f"[{deaf},{encoder}]") == key(f"[{encoder},{deaf}]") == key(encoder) != key(deaf)


def test_two_encoders_lie_side_by_side_under_one_lda(toy, toy_corpus, tmp_path):
    save_small_encoder(second := tmp_path / "second", "w2v-bert")
    results = run_job(tmp_path / "run", *toy, "system=two_encoders", f"steps.second_encoder.name={second}")
    assert results["sets"]["test"]["wer"] < 20
    recognizer = Recognizer.load(tmp_path / "run/model")
    assert recognizer.stream.transform.matrix.shape == (12, 2 * WIDTH)
    assert recognizer.transcribe_speaker(sorted(toy_corpus.glob("test/6/1/*.flac"))) == hypotheses(tmp_path / "run")


def test_the_speech_that_chooses_the_layer_is_encoded_once(toy, tmp_path, monkeypatch):
    job = compose_job(*toy, f"store={tmp_path / 'auto'}", "system=pretrained")
    runner = make_runner(job)
    chosen = runner.resolve(job.encoder)
    windows = count_windows(monkeypatch)
    reused = list(job.encoder.frames(runner, job.steps["train"]))
    assert not windows

    job = compose_job(*toy, f"store={tmp_path / 'named'}", "system=pretrained", f"encoder.layer={chosen.layer[0]}")
    computed = list(job.encoder.frames(make_runner(job), job.steps["train"]))
    assert len(windows) == len(computed) == len(reused)
    assert all(map(torch.equal, reused, computed))


def test_the_precision_is_in_the_key_as_what_it_comes_to(toy, tmp_path, monkeypatch):
    def key(precision, *more, networks="32"):
        overrides = [*more, "encoder.layer=1", f"++encoder.precision={precision}", f"trainer.precision={networks}"]
        job = compose_job(*toy, "system=pretrained", "trainer.accelerator=cpu", *overrides)
        return make_runner(job).key(job.encoder)

    assert len({key("int8"), key("bfloat16"), key("float32")}) == 3
    assert key("auto", networks="bf16-mixed") == key("bfloat16")
    monkeypatch.setattr("tandem.encoders.int8.why_int8_is_slow", lambda: None)
    assert key("auto") == key("int8")
    save_small_encoder(tmp_path, "w2v-bert")
    assert key("auto", f"encoder.name={tmp_path}", networks="bf16-mixed") == key("int8", f"encoder.name={tmp_path}")
    monkeypatch.setattr("tandem.encoders.int8.why_int8_is_slow", lambda: "it is another kind of CPU")
    assert key("auto") == key("float32")


def test_less_speech_is_a_part_of_more_and_gets_a_smaller_tree(toy):
    less, more, whole = (
        set(Experiment(*toy, "system=pretrained", f"data.train_minutes={minutes}").transcripts("train"))
        for minutes in (0.1, 0.3, "null")
    )
    assert less < more < whole
    sized = Experiment("system=sat", "data=librispeech", "data.root=.", "data.train_minutes=10")._job
    assert sized.steps["lda_tree"].states < 500 < sized.sizes["gaussians"] < 1500


@pytest.mark.parametrize(
    ("overrides", "most_wer"),
    [
        ("system=best_pretrained encoder.layer=3 net.epochs=1", 7.0),
        pytest.param("system=pretrained", 5.0, marks=pytest.mark.exhaustive),  # it also meets Kichwa
    ],
)
def test_whisper_tiny_on_an4_and_its_model_with_no_hub(speech, tmp_path, monkeypatch, overrides, most_wer):
    corpus = ["data=an4", f"data.root={speech / 'an4'}", "data.train_minutes=15", "logger=none"]
    settings = ["encoder.name=openai/whisper-tiny", f"store={tmp_path / 'store'}", *overrides.split()]
    assert run_job(tmp_path / "run", *corpus, *settings)["sets"]["test"]["wer"] <= most_wer

    shutil.rmtree(tmp_path / "store")
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HOME", str(tmp_path / "empty"))
    monkeypatch.delenv("HF_HUB_CACHE", raising=False)
    audio = shutil.copy(next(speech.glob("an4/wav/an4test_clstk/fcaw/an409-fcaw-b.*")), tmp_path)
    assert command("transcribe", "run/model", audio, cwd=tmp_path).stdout == f"{audio}\tGO\n"
    (tmp_path / "an409-fcaw-b.txt").write_text("GO")
    command("align", "run/model", audio, "-o", "times", cwd=tmp_path)
    assert (tmp_path / "times/words.ctm").read_text().split()[4] == "GO"
