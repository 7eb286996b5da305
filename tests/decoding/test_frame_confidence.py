import numpy as np
import pytest
from toy import lattice_paths, spoken_lattice

from tandem.decoding.frame_confidence import recognised_frames
from tandem.search.options import Weights


@pytest.mark.parametrize("seed", range(3))
def test_a_frames_confidence_is_the_posterior_of_the_paths_with_its_phone(seed):
    weights = Weights(3.0, 0.2)
    hmm, _, lattice, _ = spoken_lattice(seed, weights)
    scores, labels, *_ = zip(*lattice_paths(lattice, weights))
    posteriors = np.exp(np.array(scores) - np.logaddexp.reduce(scores))
    phones = hmm.labels.phone[np.array(labels)]

    recognised = recognised_frames(lattice, hmm, weights)
    assert tuple(recognised.labels) == labels[0]
    assert recognised.confidences == pytest.approx(posteriors @ (phones == phones[0]), abs=1e-5)
    assert recognised.confidences.min() < 0.99
