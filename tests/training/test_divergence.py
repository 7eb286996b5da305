"""NaN stops training with a message, and impossible combinations are refused before it."""

import numpy as np
import pytest
import torch
from toy import CPU, LEXICON

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.frames.ragged import Ragged
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.steps.keys import every_step
from tandem.training.alignment import AlignedFrames, Alignment, TranscribedSet
from tandem.training.criteria import Outcome, SequenceStatistics
from tandem.training.gmm import GmmRecipe
from tandem.training.progress import Progress
from tandem.training.sequence import ascend
from tandem.training.subspace import PldaRecipe, SgmmRecipe, TiedPldaRecipe
from tandem.training.viterbi import train

SUBSPACE = {"components": 2, "selected": 2, "state_dim": 2, "seed": 0}
RECIPES = {
    "gmm": GmmRecipe(30, 2),
    "semi-tied": GmmRecipe(30, 2, stc_iterations=[1]),
    "sgmm": SgmmRecipe(**SUBSPACE, substates=20, iterations=2),
    "plda": PldaRecipe(**SUBSPACE, frame_dim=1, relevance=1, min_frames=1),
    "tied plda": TiedPldaRecipe(**SUBSPACE, frame_dim=1, relevance=1, substates=20, iterations=2),
}


def train_on_noise(recipe, first_value=0.0, progress=None):
    random = np.random.default_rng(0)
    hmm = Hmm.untrained(LEXICON.phones, Topology())
    labels = random.integers(1, len(hmm.labels.state), 2000).astype(np.int32)
    frames = random.normal(size=(2000, 4)).astype(np.float32)
    frames[0, 0] = first_value
    data = AlignedFrames(Ragged.of([frames]), Alignment.of(hmm, [labels], [2000]), CPU)
    return train(recipe, data, TranscribedSet([], LEXICON, None), 2, (), progress or Progress())


@pytest.mark.parametrize("name", RECIPES)
def test_one_bad_value_in_the_frames_stops_em(name):
    train_on_noise(RECIPES[name])
    for value in (np.nan, np.inf):
        with pytest.raises(TandemError, match=r"NaN.* EM.*Look for NaN"):
            train_on_noise(RECIPES[name], value)


def test_nan_from_the_last_update_is_named_and_never_saved():
    class Spoiling(GmmRecipe):
        def iterate(self, model, data, iteration):
            statistics = super().iterate(model, data, iteration)
            if iteration == 2:
                model.variances[3, 1] = torch.nan
            return statistics

    saved = []
    progress = Progress()
    progress.save = lambda state: saved.append(state[0])
    with pytest.raises(TandemError, match="The Gmm has NaN in variances after EM iteration 2"):
        train_on_noise(Spoiling(30, 2), progress=progress)
    assert saved == [1]


def test_sequence_training_does_not_take_nan_for_no_gain():
    class Diverging:
        def measure(self, point):
            outcome = Outcome(criterion=point, accuracy=point, phones=1)
            return SequenceStatistics(outcome, None), outcome

        def step(self, point, statistics):
            return float("nan")

    with pytest.raises(TandemError, match="criterion on train after 1 updates is NaN"):
        ascend(Diverging(), 0.5, 3, 2, Progress())


def checked(overrides):
    for step in every_step(compose_job(*overrides.split()).system):
        step.check()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("system=mpe model=gvp", "MPE needs a GMM, an SGMM or PLDA, but the model of start is of kind gvp"),
        ("system=liu2014/lat_bn model=plda", "LAT-BN needs a GMM, but the model of bn is of kind plda"),
    ],
)
def test_sequence_training_of_another_back_end_is_refused_by_its_settings(overrides, message):
    with pytest.raises(TandemError, match=message):
        checked(overrides)


def test_a_step_that_the_system_does_not_use_refuses_nothing():
    job = compose_job("system=liu2014/bn", "model=sgmm")
    assert job.steps["retraining"].start is job.system
