"""Every kind of step on the simulated device, with resuming and export."""

import shutil
from contextlib import suppress

import pytest
from simulated_gpu.device import DEVICE
from small_encoders import save_small_encoder
from small_language_models import save_small_lm
from toy import SMALL_TDNN, run_job, some_exhaustive, toy_overrides

from tandem import Recognizer
from tandem.store.checkpoints import Checkpoints

SHORT = "sizes.epochs=3"
FEW_WARPS = "steps.warp.step=0.1 +steps.warp.gaussians=4"
LAT_BN = "sizes.epochs=2 net.pretrain_epochs=2 model.iterations=2 net.after=[8]"
BEST = f"system=best {SMALL_TDNN} steps.bands.input.bands=20 sizes.second_epochs=3 steps.self_trained.least_frames=200"
ENCODER_TOP = "net.batch_seconds=4 net.epochs=4 net.learning_rate=0.01 net.bottleneck=16 sizes.dim=12"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


def check_export(folder, toy_corpus):
    """The run's model gives the run's words, on the device and on the CPU."""
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    expected = [line.rpartition("(")[0].strip() for line in (folder / "test.hyp.trn").read_text().splitlines()]
    for device in (str(DEVICE), "cpu"):
        recognizer = Recognizer.load(folder / "model", device)
        assert recognizer.transcribe_speaker(files) == expected
        (aligned,) = recognizer.align(files[:1], [expected[0].split()])
        assert [word.text for word in aligned.words] == expected[0].split()


def check_use_of_device(usage_by_kind, kinds):
    for kind in kinds.split():
        assert usage_by_kind[kind], f"no {kind} among {list(usage_by_kind)}"
        assert all(usage.operations for _, usage in usage_by_kind[kind]), f"{kind} ran on the CPU"


# Systems, and the kinds of step that must use the device.
SYSTEMS = [
    ("system=sat", "train align lda lattices"),  # trees grow on the host
    ("system=lda_stc model=sgmm", "train"),
    ("system=fmllr model=plda", "train extract"),
    ("system=lda_stc model=tied_plda", "train"),
    (f"system=liu2014/lat_bn_mpe {LAT_BN}", "network"),
]
SLOW_SYSTEMS = [
    (f"system=hermansky2000/tandem_plp_msg {SHORT}", "network pca"),
    (f"system=tuske2011/mfcc_ds_vtln_sat {SHORT} net.context=2 {FEW_WARPS}", "network warp_factor"),
    ("system=liu2014/mfcc_pitch_mpe", "extract"),
    (f"system=xie2014/tandem_gvp_mv_bic {SHORT} net.bottleneck=3", "train"),
    (BEST, "network"),
]


@pytest.mark.parametrize(
    ("overrides", "kinds"), [*SYSTEMS, *(pytest.param(*case, marks=pytest.mark.exhaustive) for case in SLOW_SYSTEMS)]
)
def test_a_system_learns_and_exports(toy_corpus, store, tmp_path, usage_by_kind, overrides, kinds):
    results = run_job(tmp_path, *toy_overrides(toy_corpus, store), *overrides.split())
    assert results["sets"]["test"]["wer"] < 20
    check_use_of_device(usage_by_kind, kinds)
    check_export(tmp_path, toy_corpus)


@pytest.mark.parametrize("family", some_exhaustive(["whisper", "wavlm"], always=["whisper"]))
def test_pretrained_encoders_and_a_neural_language_model(toy_corpus, store, tmp_path, usage_by_kind, family):
    save_small_encoder(tmp_path / "encoder", family)
    save_small_lm(tmp_path / "lm")
    models = [f"encoder.name={tmp_path / 'encoder'}", f"decode.neural_lm={tmp_path / 'lm'}", "decode.tune=false"]
    toy = toy_overrides(toy_corpus, store, batch_size=False)
    run_job(tmp_path, *toy, "system=best_pretrained", *ENCODER_TOP.split(), *models, "decode.neural_weight=0.01")
    check_use_of_device(usage_by_kind, "encoder_steps layer_accuracies network")
    check_export(tmp_path, toy_corpus)


@pytest.mark.parametrize("precision", some_exhaustive(["16-mixed", "bf16-mixed"], always=["16-mixed"]))
def test_pretraining_and_training_in_half_precision(toy_corpus, store, tmp_path, precision):
    overrides = ["system=liu2014/bn", "sizes.epochs=2", "net.pretrain_epochs=1", f"trainer.precision={precision}"]
    assert run_job(tmp_path, *toy_overrides(toy_corpus, store), *overrides)["sets"]["test"]["wer"] < 20


@pytest.mark.parametrize(
    "accelerators", some_exhaustive([["auto", "auto"], ["cpu", "auto"], ["auto", "cpu"]], always=[["auto", "cpu"]])
)
def test_a_job_resumes_on_either_device(toy_corpus, store, tmp_path, monkeypatch, usage_by_kind, accelerators):
    """The job stops after the first checkpoint of each step. A step starts on one device and ends on the other."""
    stopped = []
    save = Checkpoints.save

    def save_and_stop(checkpoints, state):
        save(checkpoints, state)
        if checkpoints.record["key"] not in stopped:
            stopped.append(checkpoints.record["key"])
            raise KeyboardInterrupt

    run_job(tmp_path / "start", *toy_overrides(toy_corpus, store), "system=liu2014/plp")
    overrides = [*toy_overrides(toy_corpus, shutil.copytree(store, tmp_path / "store")), *LAT_BN.split()]
    overrides += ["system=liu2014/lat_bn_mpe", "net.seed=7"]
    monkeypatch.setattr(Checkpoints, "save", save_and_stop)
    results = None
    while results is None:
        usage_by_kind.clear()
        accelerator = accelerators[len(stopped) % 2]
        with suppress(KeyboardInterrupt, SystemExit):  # Lightning turns the first into the second
            results = run_job(tmp_path, *overrides, f"trainer.accelerator={accelerator}")
        for kind in {key.rpartition("-")[0] for key in stopped}:
            assert all(bool(usage.operations) == (accelerator == "auto") for _, usage in usage_by_kind[kind]), kind
    assert len(stopped) >= 4
    assert results["sets"]["test"]["wer"] < 20
