"""Reading the language model back out of a decoding graph, for exported models that hold only the graph.

A pause has no phonetic context, so the arc that begins one stands for a history of the language model and nothing
else. Between a word's end and the pause, the graph may back off::

    end of a word --epsilon--> . --epsilon--> .
         | pause               | pause        | pause
      trigram history       bigram history   empty history

Following each word from one pause to the next therefore lists the n-grams. Determinisation has moved scores along
the paths, so single n-grams differ from the original ones, but every sentence scores the same.
"""

import math
from typing import NamedTuple

import numpy as np

from tandem.fst.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import SILENCE
from tandem.lm.language_model import SENTENCE_END, LanguageModel

NONE = -1
BACK_OFF_QUANTUM = 0.01  # histories with the same words and back-off weights this close are one
BALANCING_ROUNDS = 20  # of power iteration


class History(NamedTuple):
    """A node of the language model, as the graph shows it."""

    pause: int  # the graph's arc
    shorter: int  # the history to back off to, or NONE
    back_off: float  # the natural log of its weight


class Successors(NamedTuple):
    """Words that follow pauses, as columns."""

    history: np.ndarray
    word: np.ndarray
    node: np.ndarray  # of the graph, where the word ends
    score: np.ndarray


def recover_language_model(graph: Graph, hmm: Hmm, silence_probability: float) -> LanguageModel:
    """The model that ``decoding_graph`` compiled into ``graph``, for a lexicon with this ``silence_probability``."""
    pause, epsilon = _ways_to_pauses(graph, hmm)
    before_pause = (pause != NONE) | (epsilon != NONE)
    word_ends = np.unique(graph.target[hmm.labels.ends_word[graph.label] & before_pause[graph.target]])
    histories, history_at, score_at = _histories(graph, pause, epsilon, [0, *word_ends.tolist()])

    # Node 0 of a language model starts a sentence and is never entered again, so it can take the graph's first scores.
    first = histories[history_at[0]]
    start_score = score_at[0] - math.log(silence_probability)
    histories[0] = first._replace(back_off=first.back_off + start_score)
    pauses, shorter, back_off = map(np.array, zip(*histories))

    history, word, node, score = _successors(graph, hmm, pauses, before_pause)
    is_word = word != SENTENCE_END
    score = score + is_word * (score_at[node] - math.log(silence_probability)) + (history == 0) * start_score
    target = np.where(is_word, history_at[node], 0)
    return _balanced(LanguageModel.from_arcs(history, target, word, score, shorter, back_off))


def _ways_to_pauses(graph: Graph, hmm: Hmm) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the arc that begins a pause, and the epsilon arc that leads towards one; or NONE."""
    labels = hmm.labels
    source = graph.source
    in_silence = hmm.tree.state_phone[labels.state] == SILENCE
    begins_pause = in_silence & (labels.move == hmm.topology.main_path(False)[0])
    pause = np.full(graph.num_nodes, NONE)
    arcs = np.flatnonzero(begins_pause[graph.label] & (graph.label > 0))
    pause[source[arcs]] = arcs
    epsilon = np.full(graph.num_nodes, NONE)
    waiting = np.flatnonzero(graph.label == 0)
    while True:
        target = graph.target[waiting]
        found = np.maximum(pause[target], epsilon[target]) != NONE
        if not found.any():
            break
        epsilon[source[waiting[found]]] = waiting[found]
        waiting = waiting[~found]
    return pause, epsilon


def _histories(
    graph: Graph, pause: np.ndarray, epsilon: np.ndarray, nodes: list[int]
) -> tuple[list[History], np.ndarray, np.ndarray]:
    """The histories, the first left blank; and for each of ``nodes``, its history and the score up to the pause."""
    histories = [History(NONE, NONE, 0.0)]
    numbers: dict[tuple[int, ...], int] = {}
    history_at = np.full(graph.num_nodes, NONE)
    score_at = np.zeros(graph.num_nodes)

    def visit(node: int) -> tuple[int, float]:
        if history_at[node] == NONE:
            shorter = NONE
            shorter_score = 0.0
            if (arc := epsilon[node]) != NONE:
                shorter, shorter_score = visit(graph.target[arc])
                shorter_score += float(graph.score[arc])
            if (arc := pause[node]) == NONE:
                history_at[node] = shorter
                score_at[node] = shorter_score
            else:
                back_off = 0.0 if shorter == NONE else shorter_score - float(graph.score[arc])
                # Minimisation joins the pauses of histories that differ only in how they back off.
                key = (int(graph.target[arc]), int(graph.word[arc]), shorter, round(back_off / BACK_OFF_QUANTUM))
                if key not in numbers:
                    numbers[key] = len(histories)
                    histories.append(History(int(arc), shorter, back_off))
                history_at[node] = numbers[key]
                score_at[node] = graph.score[arc]
        return int(history_at[node]), float(score_at[node])

    for node in nodes:
        visit(node)
    return histories, history_at, score_at


def _successors(graph: Graph, hmm: Hmm, pauses: np.ndarray, before_pause: np.ndarray) -> Successors:
    """Walk from each of the arcs ``pauses`` to the end of the next word, or to that of the sentence."""
    paths = _word_paths(graph, hmm, before_pause)
    history = np.arange(len(pauses))
    word = graph.word[pauses]
    node = graph.target[pauses]
    score = np.zeros(len(pauses))
    found = []
    while len(node):
        stops = paths.final[node] > -np.inf
        found.append((history[stops], word[stops], node[stops], score[stops] + paths.final[node[stops]]))
        walker, arc = paths.arcs_of(node)
        walked = (history[walker], word[walker] + paths.word[arc], paths.target[arc], score[walker] + paths.score[arc])
        ended = hmm.labels.ends_word[paths.label[arc]]
        found.append(tuple(column[ended] for column in walked))
        history, word, node, score = (column[~ended] for column in walked)
    return Successors(*map(np.concatenate, zip(*found)))


def _word_paths(graph: Graph, hmm: Hmm, before_pause: np.ndarray) -> Graph:
    """``graph`` with one way through each HMM, and only the words that a pause follows."""
    main_moves = hmm.topology.main_path(False) + hmm.topology.main_path(True)
    on_main_path = np.isin(hmm.labels.move, main_moves)
    ends_word = hmm.labels.ends_word[graph.label]
    main_or_epsilon = on_main_path[graph.label] | (graph.label == 0)
    kept = np.flatnonzero(main_or_epsilon & (~ends_word | before_pause[graph.target]))
    source = graph.source
    while True:
        leads_on = graph.final > -np.inf
        leads_on[source[kept]] = True
        useful = ends_word[kept] | leads_on[graph.target[kept]]
        if useful.all():
            columns = (source, graph.target, graph.label, graph.word, graph.score)
            return Graph.of(*(column[kept] for column in columns), final=graph.final)  # type: ignore[misc]
        kept = kept[useful]


def _balanced(model: LanguageModel) -> LanguageModel:
    """Move scores along the paths until about the same probability leaves every history, as in the original.

    No sentence's score changes. The search prunes best so, and a unigram that is added means what it says.
    """
    arcs = model.arcs
    source = model.arcs.source
    backs_off = model.shorter != NONE
    probability = np.exp(arcs.score.astype(np.float64))
    back_off = np.exp(model.back_off.astype(np.float64)) * backs_off
    mass = np.ones(len(backs_off))  # by power iteration, the relative probability of all that can follow a history
    for _ in range(BALANCING_ROUNDS):
        onward = np.bincount(source, probability * mass[arcs.target], len(mass)) + back_off * mass[model.shorter]
        mass = (mass + onward) / (mass[0] + onward[0])
    potential = np.log(mass)
    return LanguageModel.from_arcs(
        source,
        arcs.target,
        arcs.word,
        arcs.score + potential[arcs.target] - potential[source],
        model.shorter,
        backs_off * (model.back_off + potential[model.shorter] - potential),
    )
