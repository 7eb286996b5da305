"""Graphs and lattices of word pieces, against brute force over whole words."""

import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy.special import softmax
from toy import graph_paths, lattice_paths, random_scores, search

from tandem.audio.timeline import Timeline
from tandem.decoding.word_cache import WordCache
from tandem.decoding.words import WordReader
from tandem.hmm.compiler import decoding_graph, phone_graph, transcript_graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.hmm.tying import ContextStatistics, grow_tree
from tandem.lexicon.lexicon import Lexicon
from tandem.lexicon.pieces import JOINER, PieceLexicon, packed
from tandem.lm.language_model import LanguageModel, advance
from tandem.lm.texts import Numbering
from tandem.ngrams.kneser_ney import estimate_mixture, estimate_numbered
from tandem.ngrams.pruning import pruned
from tandem.search import whole_words
from tandem.search.engine import Task
from tandem.search.engine_choice import choose_engine
from tandem.search.lattice import Lattice
from tandem.search.options import Beams, Weights

WEIGHTS = Weights(4.0, 0.3)
WORDS = Lexicon.of({"a": ["a"], "ab": ["ab"], "bab": ["bab"]}, silence_probability=0.3)
# c sounds as b does, a+ begins ab+, and ab can be written in two ways.
NAMES = ["a", "ab", "a+", "b+", "ab+", "+a+", "+b+", "+a", "+b", "+c", "+ab"]
ENTRIES = {name.replace("+", JOINER): [name.strip("+").replace("c", "b")] for name in NAMES}
PIECES = PieceLexicon.beside(WORDS, ENTRIES, seen=packed(WORDS.numbers), order=2)
READER = WordReader(PIECES, WEIGHTS)
TEXT = [["ab", "bab"], ["a", "aba", "ab"], ["bac", "a"], ["abba"]]
NUMBERING = Numbering(PIECES)


@cache
def recogniser(order=2):
    """Its tree asks about both neighbours and the position in the word."""
    topology, random = Topology(states=1, silence_states=1), np.random.default_rng(0)
    contexts = np.stack([random.integers(*size, 2000) for size in [(2, 4), (0, 1), (0, 4), (0, 4), (0, 4)]], axis=1)
    frames = np.sin(contexts * 1.7) + 0.1 * random.normal(size=contexts.shape)
    hmm = Hmm.untrained(WORDS.phones, topology, grow_tree(ContextStatistics.of(contexts, frames), 4, topology, 60, 5))
    table = estimate_numbered(NUMBERING.words, NUMBERING.text(TEXT), order, NUMBERING.continues)
    lm = LanguageModel.of(table, PIECES)
    return hmm, lm, decoding_graph(phone_graph(PIECES, lm), hmm)


def lattice_of(seed, engine=None):
    hmm, _, graph = recogniser()
    task = Task(graph, hmm.labels.state, hmm.labels.score, WEIGHTS)
    scores = random_scores(seed, 6, hmm.num_states)
    return search(engine or choose_engine("native"), task, scores, Beams(30, 4.0)).thinned(WEIGHTS)


def sentences_of(lattice):
    """(score, posterior, words) of every path, best first."""
    paths = lattice_paths(lattice, WEIGHTS)
    posteriors = softmax([path[0] for path in paths])
    return [(path[0], posterior, tuple(PIECES.join(path[2]))) for path, posterior in zip(paths, posteriors)]


def test_the_graph_says_each_word_as_training_would_align_it():
    """So the word positions and the contexts are right, and no pause lies inside a word."""
    hmm, _, graph = recogniser(order=1)
    found = {}
    for labels, pieces, _ in graph_paths(graph, 4):
        found.setdefault(tuple(PIECES.join(pieces)), set()).add(labels)
    assert {("abab",), ("bac", "a"), ("bab", "a"), ("ba", "ab")} <= found.keys()
    for words, labels in found.items():
        whole = WORDS.with_entries({word: [word.replace("c", "b")] for word in words})
        aligned = {path[0] for path in graph_paths(transcript_graph(whole.encode(words), whole, hmm), 4)}
        assert labels == aligned, words


def test_a_path_scores_its_pieces_and_a_pause_or_none_for_each_word():
    hmm, lm, graph = recogniser(order=1)
    for labels, pieces, score in graph_paths(graph, 4):
        pauses = int((hmm.phone_spans(np.array(labels)).unit == 0).sum())
        without = len(PIECES.join(pieces)) + 1 - pauses
        assert score == pytest.approx(lm.score(pieces) + pauses * math.log(0.3) + without * math.log(0.7), abs=0.01)


@pytest.mark.parametrize("size", [1000, 25])
def test_the_pieces_that_can_follow_any_history_add_up_to_one(size):
    text, transcripts = NUMBERING.text(TEXT), NUMBERING.text([["abab", "a"], ["ba"]])
    table = pruned(estimate_mixture(NUMBERING.words, text, transcripts, text, 3, NUMBERING.continues)[0], size)
    for start, continues in (([0], False), ([0, *NUMBERING["ab"]], False), ([0, *NUMBERING["bab"][:1]], True)):
        following = [word for word in range(1, len(NUMBERING.words)) if NUMBERING.continues[word] == continues]
        scores = [table.log_probabilities(np.array([*start, word], np.int32))[-1] for word in following]
        assert np.exp(scores).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.k2
@pytest.mark.parametrize("seed", range(3))
def test_lists_counts_and_oracles_are_of_whole_words(engine, seed, monkeypatch):
    monkeypatch.setattr(whole_words, "MOST_COPIES", 1000)
    lattice = lattice_of(seed, engine)
    sentences = sentences_of(lattice)
    best = {}
    counts = Counter()
    for score, posterior, words in sentences:
        best.setdefault(words, score)
        counts.update({word: posterior * count for word, count in Counter(words).items()})
    assert len(best) >= 3

    assert tuple(READER.best_words(lattice)) == sentences[0][2]
    assert READER.expected_counts(READER.whole_words(lattice)) == pytest.approx(counts, abs=1e-5)
    nbest = READER.nbest(lattice, 10_000)
    listed = [tuple(READER.spelt(path)) for path in nbest.words]
    assert len(listed) == len(best)
    assert dict(zip(listed, nbest.scores(WEIGHTS))) == pytest.approx(best, abs=1e-4)
    words = READER.word_lattice(lattice, recogniser()[0])
    found = {tuple(words.words[n] for n in path.words): path.score for path in words.nbest(10_000, WEIGHTS)}
    assert found == pytest.approx(best, abs=1e-3)
    assert READER.oracle_errors(lattice, [word.upper() for word in sentences[-1][2]]) == 0
    assert READER.oracle_errors(lattice, [*sentences[-1][2], "other"]) == 1


@pytest.mark.parametrize("seed", range(3))
def test_words_have_the_times_of_whole_words_and_the_best_survives_any_limit(seed, monkeypatch):
    hmm = recogniser()[0]
    lattice = lattice_of(seed)
    path = lattice.best_path(WEIGHTS)
    spans = hmm.word_spans(path.labels, np.arange(len(path.labels)))
    for copies in (1, 2, 16):
        monkeypatch.setattr(whole_words, "MOST_COPIES", copies)
        timed = READER.timed_words(lattice, hmm, Timeline())
        assert [word.text for word in timed] == PIECES.join(path.words)
        assert [word.end for word in timed] == pytest.approx(list(READER.clock.edges(spans.end)), abs=1e-3)
        assert all(0 < word.confidence <= 1 for word in timed)


def one_of(*paths):
    """A lattice of (probability, pieces), with a frame for each piece."""
    arcs, end = [], 100
    for number, (probability, names) in enumerate(paths):
        pieces = PIECES.encode(names.replace("+", JOINER).split())
        nodes = [0, *range(10 * number + 1, 10 * number + len(pieces) + 1)]
        arcs += [(a, b, 1, piece, WEIGHTS.insertion_penalty) for a, b, piece in zip(nodes, nodes[1:], pieces)]
        arcs.append((nodes[-1], end, 0, 0, math.log(probability)))
    return Lattice.of(*map(np.array, zip(*arcs)))


def test_two_divisions_of_a_word_share_its_confidence_and_an_unfinished_word_is_kept():
    lattice = one_of((0.4, "ab"), (0.35, "a+ +b"), (0.25, "a+ +a"))
    assert (READER.best_words(lattice), READER.posteriors(lattice)) == (["ab"], pytest.approx([0.75]))
    assert READER.best_words(one_of((1.0, "a b+ +a+"))) == ["a", "ba"]


def test_the_cache_favours_a_new_word_and_not_its_pieces():
    lm = recogniser()[1]
    doubtful = one_of((0.6, "b+ +a+ +c"), (0.4, "b+ +b+ +c"))
    others = [one_of((1.0, "b+ +b+ +c")), one_of((1.0, "b+ +a+ +a+ +a+ +c"))]
    rescored = WordCache([doubtful, *others], READER, lm, 0.2).rescored(doubtful)
    history, log_unigram = lm.root, 0.0
    for piece in PIECES.divide(["bbc"]):
        history, score = advance(lm.tables, history, piece)
        log_unigram += score
    expected = {("bac",): 0.6 * 0.8, ("bbc",): 0.4 * (0.8 + 0.2 * 0.5 / math.exp(log_unigram))}
    assert {words: math.exp(score) for score, _, words in sentences_of(rescored)} == pytest.approx(expected, rel=1e-4)
