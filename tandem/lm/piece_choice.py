"""Choosing the word pieces and the order of their n-grams, by how well they predict the dev transcripts."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tandem.lexicon.lexicon import UNKNOWN, Lexicon
from tandem.lexicon.piece_inventory import PieceMaker
from tandem.lexicon.pieces import PieceLexicon
from tandem.lm.texts import NUMBER_OFFSET, Numbering
from tandem.ngrams.kneser_ney import estimate_mixture, estimate_numbered
from tandem.ngrams.table import END_NUMBER, START_NUMBER
from tandem.ngrams.trie import ABSENT

log = logging.getLogger(__name__)

MERGE_COUNTS = (0, 100, 400)
ORDERS = (4, 5, 6)
SAMPLE_WORDS = 100_000  # of a larger text, about so many serve for the choice


class Trial(NamedTuple):
    """The cross-entropy on dev, in ``bits``, of n-grams of an ``order`` over the pieces of so many ``merges``."""

    bits: float
    merges: int
    order: int


def choose_pieces(
    *,
    lexicon: Lexicon,
    transcripts: np.ndarray,
    text: np.ndarray | None,
    dev: Sequence[Sequence[str]],
    whole_count: int,
    merge_counts: Sequence[int] = MERGE_COUNTS,
    orders: Sequence[int] = ORDERS,
) -> PieceLexicon:
    """The lexicon of pieces, with its order of n-grams, that needs the fewest bits for ``dev``.

    Args:
        lexicon: The whole words of the transcripts and the text.
        transcripts: The training transcripts ``[N]``, as the ``Numbering`` of ``lexicon`` gives them.
        text: Likewise any other text that the language model is estimated from.
        dev: The words of each dev utterance. They are scored, and neither counted nor learnt from.
        whole_count: A word that the transcripts and the text have this often stays whole.
        merge_counts: The numbers of merges of byte-pair encoding to try.
        orders: The orders to try.
    """
    texts = [transcripts] if text is None else [transcripts, text]
    samples = [transcripts] if text is None else [transcripts, _sample(text)]
    sample_counts = _word_counts(samples, lexicon)
    on_sample = PieceMaker(lexicon.with_entries(_entries_of(sample_counts, lexicon)), sample_counts, whole_count)
    merges = on_sample.merges(max(merge_counts))
    candidates = {count: on_sample.with_pieces(merges[:count]) for count in merge_counts}

    # The sums are comparable only over words that all candidates can write.
    words = {word for sentence in dev for word in sentence}
    lacking = {word for word in words for pieces in candidates.values() if pieces.divide([word]) == [UNKNOWN]}
    dev = [["<unk>" if word in lacking else word for word in sentence] for sentence in dev]
    trials = []
    for count, pieces in candidates.items():
        divided = [_divided(sample, lexicon, pieces) for sample in samples]
        trials += [Trial(_bits(pieces, divided, dev, order), count, order) for order in orders]
    best = min(trials)

    maker = PieceMaker(lexicon, _word_counts(texts, lexicon), whole_count)
    chosen = maker.with_pieces(merges[: best.merges], best.order)
    characters = sum(len(word) + 1 for sentence in dev for word in sentence if word != "<unk>")
    log.info(
        f"{chosen.num_whole_words:,} words stay whole, and {len(chosen.numbers) - chosen.num_whole_words:,} pieces "
        f"write the others. With {best.merges} merges and {best.order}-grams, dev takes "
        f"{best.bits / max(characters, 1):.2f} bits a character (data.pieces)"
    )
    return chosen


def _bits(pieces: PieceLexicon, texts: Sequence[np.ndarray], dev: Sequence[Sequence[str]], order: int) -> float:
    """The cross-entropy of ``dev`` under a model of ``texts``: the transcripts and any text, in pieces."""
    numbering = Numbering(pieces)
    held_out = numbering.text(dev)
    held_out = np.where(held_out == numbering.unknown, np.int32(ABSENT), held_out)
    if len(texts) == 1:
        table = estimate_numbered(numbering.words, texts[0], order, numbering.continues)
    else:
        table, _ = estimate_mixture(
            words=numbering.words,
            text=texts[1],
            transcripts=texts[0],
            held_out=held_out,
            order=order,
            continues=numbering.continues,
        )
    return -float(np.nansum(table.log_probabilities(held_out))) / math.log(2)


def _sample(text: np.ndarray) -> np.ndarray:
    """Sentences from all over ``text`` ``[N]``, with about ``SAMPLE_WORDS`` words."""
    sentence = np.cumsum(text == START_NUMBER) - 1
    return text[sentence % max(math.ceil(len(text) / SAMPLE_WORDS), 1) == 0]


def _word_counts(texts: Sequence[np.ndarray], lexicon: Lexicon) -> dict[str, int]:
    """How often ``texts`` have each word of ``lexicon`` that they have at all."""
    counts = sum(np.bincount(text, minlength=len(lexicon.words) + NUMBER_OFFSET) for text in texts)
    by_number = np.asarray(counts)[NUMBER_OFFSET:].tolist()
    return {word: by_number[number] for word, number in lexicon.numbers.items() if by_number[number]}


def _entries_of(words: dict[str, int], lexicon: Lexicon) -> dict[str, list[list[str]]]:
    variants = {word: lexicon.pronunciations[lexicon.numbers[word]] for word in words}
    return {word: [[lexicon.phones[phone] for phone in variant] for variant in variants[word]] for word in words}


def _divided(text: np.ndarray, lexicon: Lexicon, pieces: PieceLexicon) -> np.ndarray:
    """``text`` ``[N]``, from the ``Numbering`` of ``lexicon`` to that of ``pieces``."""
    parts = {START_NUMBER: [START_NUMBER], END_NUMBER: [END_NUMBER]}
    for number in set(text.tolist()) - parts.keys():
        parts[number] = [piece + NUMBER_OFFSET for piece in pieces.divide([lexicon.words[number - NUMBER_OFFSET]])]
    return np.array([piece for number in text.tolist() for piece in parts[number]], np.int32)
