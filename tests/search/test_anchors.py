"""Matching what was heard with a transcript."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from tandem.search.anchors import anchors, longest_chain


def rises(pairs):
    return all(a < c and b < d for (a, b), (c, d) in pairwise(pairs))


@pytest.mark.parametrize("seed", range(20))
def test_the_chain_is_as_long_as_any_that_brute_force_finds(seed):
    pairs = sorted(set(map(tuple, np.random.default_rng(seed).integers(6, size=(seed % 10, 2)).tolist())))
    subsets = (subset for size in range(len(pairs) + 1) for subset in combinations(pairs, size))
    chain = longest_chain(pairs)
    assert rises(chain)
    assert set(chain) <= set(pairs)
    assert len(chain) == max(len(subset) for subset in subsets if rises(subset))


@pytest.mark.parametrize("vocabulary", [4, 1000])
def test_anchors_bridge_long_faults_and_ignore_a_quotation_out_of_order(vocabulary):
    text = np.random.default_rng(0).integers(vocabulary, size=3000).tolist()
    origins = [*range(500), *[None] * 300, *range(2900, 2920), None, *range(500, 900), None, *range(2000, 3000)]
    heard = [-1 if origin is None or index % 40 == 39 else text[origin] for index, origin in enumerate(origins)]
    found = anchors(heard, text)
    assert rises(found)
    assert all(origins[index] == position for index, position in found)
    assert not any(800 <= index < 820 for index, _ in found)
    assert len(found) > 1200


def test_too_few_words_give_no_anchor():
    assert anchors([], [2, 3]) == anchors([2, 3, 4, 5], [2, 3, 4, 5]) == []
