import numpy as np
import pytest
import torch

from tandem.corpora.utterances import Utterance
from tandem.hmm.flat_start import flat_start
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.lexicon.lexicon import GARBAGE, Lexicon
from tandem.models.base import AcousticModel
from tandem.training.misfits import Shortfall, outliers, shortfall, speech_name


class GivenScores(AcousticModel):
    device = torch.device("cpu")

    def score(self, frames, states=None):
        return frames


def test_the_shortfall_equals_its_definition():
    lexicon = Lexicon.of({"ab": [["a", "b"]]})
    hmm = Hmm.untrained(lexicon.phones, Topology())
    labels = flat_start(hmm, lexicon, lexicon.encode(["ab", "unknown", "ab"]), np.ones(60))
    scores = torch.randn(60, hmm.num_states)
    known = [
        (row, state) for row, state in zip(scores, hmm.labels.state[labels]) if hmm.tree.state_phone[state] != GARBAGE
    ]
    expected = sum(float(row.max() - row[state]) for row, state in known)
    assert len(known) < 60
    assert shortfall(GivenScores(), hmm, scores, labels) == (pytest.approx(expected), 4)


def corpus(median, count=200):
    random = np.random.default_rng(0)
    return [Shortfall(30 * median * np.exp(random.normal(0, 0.3)), 30) for _ in range(count)]


def test_only_what_lies_far_above_the_rest_is_a_misfit():
    assert outliers(corpus(8)) == {}
    assert list(outliers([*corpus(8), Shortfall(30 * 60, 30), Shortfall(40, 1), Shortfall(3000, 0)])) == [200, 202]


def test_a_doubtful_case_is_left_out_only_of_a_corpus_that_has_clear_ones():
    doubtful = [*corpus(8), Shortfall(30 * 30, 30)]
    assert outliers(doubtful) == {}
    assert list(outliers([*doubtful, Shortfall(30 * 60, 30)])) == [200, 201]


def test_no_misfits_where_all_fits_almost_perfectly_or_there_is_little_to_compare_with():
    assert outliers([*corpus(0.01), Shortfall(30, 30)]) == {}
    assert outliers([*corpus(8, count=5), Shortfall(30 * 60, 30)]) == {}
    assert outliers([]) == {}


def test_copies_share_a_name():
    names = {speech_name(Utterance(name, "ann", ["a"], 1.0, {}, name)) for name in ("u1", "u1_sp0.9", "u2")}
    assert names == {"u1\ta", "u2\ta"}
