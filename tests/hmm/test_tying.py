import numpy as np

from tandem.distributed.statistics import total
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.hmm.tree import LEFT, PHONE, POSITION, RIGHT
from tandem.hmm.tying import ContextStatistics, grow_tree

PHONES, TOPOLOGY = 8, Topology(states=1, silence_states=1)


def planted():
    """Phones 2 to 4 sound alike, as do 5 to 7; phone 2 changes after the first kind, and phone 5 at a word's end."""
    random = np.random.default_rng(0)
    contexts = np.stack([random.integers(*size, 6000) for size in [(2, 8), (0, 1), (2, 8), (2, 8), (0, 4)]], axis=1)
    after_first_kind = (contexts[:, PHONE] == 2) & (contexts[:, LEFT] < 5)
    word_final = (contexts[:, PHONE] == 5) & (contexts[:, POSITION] >= 2)
    frames = random.normal(size=(6000, 2))
    frames[:, 0] += 20 * (contexts[:, PHONE] >= 5)
    frames[:, 1] += 3 * (after_first_kind | word_final)
    return contexts, frames, 2 * contexts[:, PHONE] + (after_first_kind | word_final)


def test_the_tree_finds_planted_classes_with_questions_of_its_own():
    contexts, frames, truth = planted()
    tree = grow_tree(ContextStatistics.of(contexts, frames), PHONES, TOPOLOGY, PHONES + 2, 10)
    states = tree.states(contexts)
    assert len(set(zip(states, truth))) == len(set(states)) == len(set(truth))
    np.testing.assert_array_equal(tree.state_phone[states], contexts[:, PHONE])


def test_no_leaf_has_too_few_frames_and_unseen_contexts_find_one():
    contexts, frames, _ = planted()
    tree = grow_tree(ContextStatistics.of(contexts, frames), PHONES, TOPOLOGY, 1000, 200)
    counts = np.bincount(tree.states(contexts))
    assert PHONES + 2 < tree.num_states < 1000
    assert counts[2:].min() >= 200
    contexts[:, RIGHT] = 0
    np.testing.assert_array_equal(tree.state_phone[tree.states(contexts)], contexts[:, PHONE])


def test_statistics_add_up():
    contexts, frames, _ = planted()
    parts = total(ContextStatistics.of(contexts[start::3], frames[start::3]) for start in range(3))
    np.testing.assert_allclose(parts.moments, ContextStatistics.of(contexts, frames).moments, atol=1e-9)


def test_a_phone_that_was_never_heard_gets_the_states_of_its_base_in_another_tone():
    """Tones 1 and 2 sound alike, and tone 3 differs. Training never has o2."""
    names = ["<sil>", "<garbage>", "a1", "a2", "a3", "o1", "o2", "o3"]
    contexts, frames, _ = planted()
    frames[:, 1] = np.random.default_rng(1).normal(size=len(frames)) + 5 * np.isin(contexts[:, PHONE], [4, 7])
    heard = contexts[:, PHONE] != 6
    statistics = ContextStatistics.of(contexts[heard], frames[heard])
    tree = grow_tree(statistics, PHONES, TOPOLOGY, PHONES, 400, names)
    states = tree.states(contexts)
    of_phone = {name: set(states[contexts[:, PHONE] == phone]) for phone, name in enumerate(names)}
    assert of_phone["o2"] <= of_phone["o1"]
    assert not of_phone["o1"] & of_phone["o3"]
    assert not of_phone["a1"] & of_phone["a2"]  # common phones stay apart, though these two sound alike
    assert not of_phone["a1"] & (of_phone["a3"] | of_phone["o1"])
    assert tree.num_states == PHONES
    assert np.bincount(states[heard])[2:].min() >= 400

    hmm = Hmm.untrained(names, TOPOLOGY, tree)
    labels = hmm.label(tree.leaves(contexts), np.zeros(len(contexts), int), 0)
    np.testing.assert_array_equal(hmm.labels.phone[labels], contexts[:, PHONE])
    np.testing.assert_array_equal(hmm.labels.state[labels], states)
