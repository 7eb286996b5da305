"""From the language models that decoding uses back to tables of n-grams, which can be mixed, pruned and written."""

import numpy as np

from tandem.lexicon.lexicon import Lexicon
from tandem.lm.language_model import SENTENCE_END, LanguageModel
from tandem.lm.texts import NUMBER_OFFSET, Numbering
from tandem.lm.whole_model import WholeModel
from tandem.ngrams.table import NEVER, START_NUMBER, Level, NgramTable
from tandem.ngrams.trie import ABSENT

START_NODE = 0


def ngrams_of(model: LanguageModel | WholeModel, lexicon: Lexicon) -> NgramTable | None:
    """A table that scores every sentence as ``model`` does. That of a ``LanguageModel`` has ``Numbering``'s words.

    Returns:
        The table, or None if the model's nodes are not the histories of n-grams. That can be so where it was read off
        a graph, or where a grammar was given more words.
    """
    return _with_added_unigrams(model, lexicon) if isinstance(model, WholeModel) else _from_arcs(model, lexicon)


def _from_arcs(model: LanguageModel, lexicon: Lexicon) -> NgramTable | None:
    """The shortest way to a node spells its history, so the nodes are visited breadth first from the empty one."""
    arcs = model.arcs
    source = arcs.source
    last_word = arcs.word + NUMBER_OFFSET
    reached = np.zeros(arcs.num_nodes, bool)
    reached[[model.root, START_NODE]] = True
    histories = np.zeros((arcs.num_nodes, 0), np.int32)  # of each node, with ABSENT before a shorter one's words
    nodes = np.array([model.root])
    levels: list[Level] = []
    while len(nodes):
        taken = np.flatnonzero(np.isin(source, nodes))
        ngrams = np.column_stack([histories[source[taken]], last_word[taken]])
        score = arcs.score[taken]
        target = arcs.target[taken]
        is_history = ~reached[target]
        if not levels:  # no arc leads to the history <s>
            ngrams = np.append(ngrams, np.full((1, 1), START_NUMBER, np.int32), axis=0)
            score = np.append(score, np.float32(NEVER))
            target = np.append(target, START_NODE)
            is_history = np.append(is_history, model.root != START_NODE)
        levels.append(Level(ngrams, score, np.where(is_history, model.back_off[target], np.float32(0))))
        nodes = target[is_history]
        reached[nodes] = True
        histories = np.pad(histories, ((0, 0), (1, 0)), constant_values=ABSENT)
        histories[nodes] = ngrams[is_history]

    going_on = np.flatnonzero(reached[source] & (arcs.word != SENTENCE_END))
    extended = np.column_stack([histories[source[going_on], 1:], last_word[going_on]])
    backing_off = np.flatnonzero(reached & (model.shorter >= 0))
    shorter = model.shorter[backing_off]
    is_ngram_model = (
        _are_suffixes(histories[arcs.target[going_on]], extended)
        and _are_suffixes(histories[shorter], histories[backing_off])
        and reached[shorter].all()
    )
    return NgramTable.of(Numbering(lexicon).words, levels) if is_ngram_model else None


def _with_added_unigrams(model: WholeModel, lexicon: Lexicon) -> NgramTable:
    """The table of ``model``, with a unigram for each word of ``lexicon`` that was added to it."""
    table = model.table
    added = np.flatnonzero(model.added > -np.inf)
    if not len(added):
        return table
    numbers = {word: number for number, word in enumerate(table.words)}
    added_numbers = [numbers.setdefault(word, len(numbers)) for word in lexicon.decode(added)]
    unigrams, *longer = (table.ngrams(order) for order in range(1, table.order + 1))
    unigrams = Level(
        words=np.append(unigrams.words, added_numbers).astype(np.int32)[:, None],
        score=np.append(unigrams.score, model.added[added]),
        back_off=np.pad(unigrams.back_off, (0, len(added))),
    )
    return NgramTable.of(list(numbers), [unigrams, *longer])


def _are_suffixes(shorter: np.ndarray, longer: np.ndarray) -> bool:
    """Whether each row of ``shorter`` ``[K, n]`` ends the same row of ``longer``. Rows are padded on the left."""
    return bool(((shorter == longer) | (shorter == ABSENT)).all())
