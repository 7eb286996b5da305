"""Each paper's method lowers the errors on real noisy digits, and the same test fails with a no-op in its place."""

import shutil

import pytest
import torch
from toy import run_job

from tandem.transforms.cmllr import Affine

# Models this small leave every method much to gain, so that chance cannot decide.
SMALL = [
    "sizes.digit_words=2400",
    "data.dev_words=800",
    "data.conditions.train_snrs=[15,10,5]",
    "data.conditions.snrs=[15,10,5]",
    "sizes.mono_utterances=200",
    "sizes.mono_gaussians=100",
    "sizes.units=triphones",
    "sizes.states=70",
    "sizes.gaussians=70",
    "sizes.components=8",
    "sizes.width=64",
    "sizes.epochs=3",
    "steps.mono.model.iterations=12",
    "decode.sets=[dev]",
    "trainer.precision=32-true",
    "logger=none",
]
ONE_GAUSSIAN = ["steps.words.model.per_state=1", "steps.words.model.iterations=4"]
# Hardly trained, or LAT-BN's gain would be within what the rounding of another CPU changes.
RAW_BOTTLENECK = ["net.bottleneck=10", "net.hidden=[128]", "net.after=[]", "net.epochs=1", "net.learning_rate=1e-5"]
NETWORK = "tandem.training.network.fit"


def nothing(*arguments):
    return None


def no_transform(self, frames, *arguments):
    return Affine(torch.eye(frames.shape[1], frames.shape[1] + 1), "full")


# For each method: the paper, its baseline and its row, their settings, and what is replaced by what.
METHODS = {
    "tandem": (
        "hermansky2000", "gmm", "tandem_lino_kl", [*ONE_GAUSSIAN, "model.per_state=1", "net.hidden=[128]"],
        NETWORK, nothing,
    ),
    "gvp": (
        "xie2014", "tandem", "tandem_gvp_mean",
        [*ONE_GAUSSIAN, "sizes.per_state=1", "net.hidden=[64]", "net.bottleneck=12", "net.pretrain_epochs=0"],
        "tandem.models.gvp.Gvp.adopt", nothing,
    ),
    "plda": ("lu2014", "gmm_lda_stc", "plda", [], "tandem.models.plda.Plda.update", nothing),
    "mpe": ("liu2014", "plp", "plp_mpe", [], "tandem.training.sequence.update_ebw", nothing),
    "lat_bn": (
        "liu2014", "bn", "lat_bn", [*RAW_BOTTLENECK, "steps.bn_objective.train.search.lm_weight=10"],
        "tandem.training.lat_bn._move", lambda *arguments: 0.0,
    ),
    "sat": (
        "tuske2011", "mfcc", "mfcc_sat", ["sizes.tuske_topology.repeats=1", "sizes.tuske_topology.skips=false"],
        "tandem.transforms.cmllr.Cmllr.fit", no_transform,
    ),
}  # fmt: skip
LEAST_GAIN = 0.1  # of the baseline's errors


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.mark.parametrize("method", METHODS)
def test_the_method_gains_and_a_no_op_does_not(speech, store, tmp_path, monkeypatch, method):
    paper, baseline, row, settings, replaced, no_op = METHODS[method]
    corpus = ["data=digits", f"data.root={speech / 'fsdd'}", f"data.noise={speech / 'noise'}"]

    def errors(system, store):
        results = run_job(tmp_path / "run", *corpus, *SMALL, *settings, f"system={paper}/{system}", f"store={store}")
        return results["sets"]["dev"]["errors"]

    bound = (1 - LEAST_GAIN) * errors(baseline, store)
    spoilt_store = shutil.copytree(store, tmp_path / "store")  # the no-op's results have the method's keys
    with_method = errors(row, store)
    monkeypatch.setattr(replaced, no_op)
    without = errors(row, spoilt_store)
    assert with_method < bound < without
