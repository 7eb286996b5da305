import itertools
import math

import pytest
import torch

from tandem.transforms.posteriors import Merge


def entropy(posteriors):
    return -(posteriors * posteriors.log()).sum(-1, keepdim=True)


@pytest.mark.parametrize("streams", [2, 3])
def test_dempster_shafer_equals_the_rule_on_sets(streams):
    posteriors = (2 * torch.randn(streams, 4).double()).softmax(1)
    confidence = (1 - entropy(posteriors)[:, 0] / math.log(4)) ** 0.7
    masses = []
    for label in range(4):
        every, own = frozenset(range(4)), frozenset({label})
        beliefs = [
            [(own, a * p), (every - own, a * (1 - p)), (every, 1 - a)] for a, p in zip(confidence, posteriors.T[label])
        ]
        joint = [
            (frozenset.intersection(*(focus for focus, _ in choice)), math.prod(mass for _, mass in choice))
            for choice in itertools.product(*beliefs)
        ]
        masses.append(sum(mass for focus, mass in joint if focus == own) / sum(mass for focus, mass in joint if focus))
    merged = Merge("dempster_shafer", 0.7)(*posteriors.log()[:, None]).exp()
    torch.testing.assert_close(merged[0], (torch.stack(masses) / sum(masses)).float())


def test_the_simple_rules():
    a, b = torch.randn(2, 6, 5).softmax(2)
    for rule, value in {"sum": a + b, "product": a * b, "inverse_entropy": a / entropy(a) + b / entropy(b)}.items():
        torch.testing.assert_close(Merge(rule)(a.log(), b.log()).exp(), value / value.sum(1, keepdim=True))


@pytest.mark.parametrize("rule", ["dempster_shafer", "sum", "product", "inverse_entropy"])
def test_certain_clueless_and_conflicting_streams_stay_finite(rule):
    logs = torch.tensor([[0.0, -900, -900], [-900, 0, -900], [0, 0, 0]]).log_softmax(1)
    for first, second in itertools.product(logs[:, None], repeat=2):
        assert Merge(rule)(first, second).isfinite().all()
    assert Merge(rule)(logs[1:2], logs[2:]).argmax() == 1
