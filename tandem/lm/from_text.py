"""A user's text as a language model: the words that it brings, and its n-grams.

A text may be small, or of another kind than the speech. So its model is mixed with what the system knew before: in a
run with the training transcripts, and in an exported model, which has no transcripts, with its own language model.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from tandem.errors import TandemError, some
from tandem.lexicon.dictionary import Entries
from tandem.lexicon.lexicon import Lexicon
from tandem.lexicon.pronouncing import pronounced_alike
from tandem.lm.texts import Numbering, read_sentences, unknown_words
from tandem.ngrams.kneser_ney import estimate_mixture, estimate_numbered, mixture_weight
from tandem.ngrams.mixing import mixed
from tandem.ngrams.table import END, NgramTable
from tandem.ngrams.trie import ABSENT

log = logging.getLogger(__name__)

MOST_UNKNOWN = 0.5  # of the words of a text; more means that it and the lexicon do not belong together

Sentences = Iterable[Sequence[str]]


def token_counts(path: Path, encoding: str | None) -> Counter[str]:
    """How often the text has each token. ``</s>`` counts its lines."""
    return Counter(chain.from_iterable((*words, END) for words in read_sentences(path, encoding)))


def new_entries(tokens: Counter[str], lexicon: Lexicon, source: object, method: str = "auto") -> Entries:
    """Pronounce the words of a text that ``lexicon`` lacks, and warn of those that cannot be pronounced.

    Args:
        tokens: The text's ``token_counts``.
        lexicon: The lexicon whose phones and whose way of pronouncing the new words get.
        source: The text's name, for the warning.
        method: One of those of ``pronounced_alike``.
    """
    unknown = unknown_words(tokens, lexicon)
    guessed = pronounced_alike(unknown, lexicon, method)
    if lost := [word for word, _ in unknown.most_common() if word not in guessed]:
        log.warning(
            f"{source}: {len(lost)} words of the text or the transcripts cannot be pronounced, and "
            f"count as <unk>: {some(lost)}. Spell numbers out, or add the words to data.lexicon."
        )
    return guessed


def estimate_with_transcripts(
    *, path: Path, encoding: str | None, lexicon: Lexicon, order: int, transcripts: Sentences, dev: Sentences
) -> NgramTable:
    """The modified Kneser-Ney model of a text, mixed with that of the training transcripts.

    Args:
        path: The text, with a sentence on each line.
        encoding: Its encoding, if it is not Unicode.
        lexicon: The vocabulary. Any other word counts as unknown.
        order: The length of the longest n-grams.
        transcripts: The words of each training utterance.
        dev: The words of each dev utterance. They choose the weight of the mixture, and are not counted.
    """
    numbering = Numbering(lexicon)
    text = _read_text(path, encoding, numbering)
    table, weight = estimate_mixture(
        words=numbering.words,
        text=text,
        transcripts=numbering.text(transcripts),
        held_out=_held_out(dev, numbering),
        order=order,
        continues=numbering.continues,
    )
    _report(path, table, "The training transcripts get", weight)
    return table


def estimate_with_model(
    *, path: Path, encoding: str | None, lexicon: Lexicon, order: int, own: NgramTable | None, dev: Sentences
) -> NgramTable:
    """The modified Kneser-Ney model of a text, mixed with an exported model's language model.

    Args:
        path: The text, with a sentence on each line.
        encoding: Its encoding, if it is not Unicode.
        lexicon: The vocabulary. Any other word counts as unknown.
        order: The length of the longest n-grams of the text.
        own: The exported model's n-grams, as ``ngrams_of`` gives them for ``lexicon``. With None, the text is alone.
        dev: The transcripts that choose the weight of the mixture. Without any, the two models get equal shares.
    """
    numbering = Numbering(lexicon)
    of_text = estimate_numbered(numbering.words, _read_text(path, encoding, numbering), order, numbering.continues)
    if own is None:
        return of_text
    held_out = _held_out(dev, numbering)
    weight = mixture_weight(of_text.log_probabilities(held_out), own.log_probabilities(held_out))
    table = mixed(of_text, own, weight)
    _report(path, table, "The model's own n-grams get", weight)
    return table


def _read_text(path: Path, encoding: str | None, numbering: Numbering) -> np.ndarray:
    """The text's word numbers ``[N]``. One that is mostly unknown words is refused."""
    text = numbering.text(read_sentences(path, encoding))
    unknown = np.count_nonzero(text == numbering.unknown)
    total = np.count_nonzero(text >= numbering.unknown)
    if (continues := numbering.continues) is not None:
        total -= np.count_nonzero(continues[text])
    if unknown == total or unknown > MOST_UNKNOWN * total:
        raise TandemError(
            f"{path}: {unknown:,} of its {total:,} words are not in the lexicon. "
            "Give sentences in the lexicon's language."
        )
    log.info(f"{path}: has {total:,} words, of which {unknown / total:.2%} are unknown")
    return text


def _held_out(sentences: Sentences, numbering: Numbering) -> np.ndarray:
    numbers = numbering.text(sentences)
    return np.where(numbers == numbering.unknown, np.int32(ABSENT), numbers)


def _report(path: Path, table: NgramTable, others_get: str, weight: float) -> None:
    log.info(f"{path}: gives {table.size:,} n-grams up to order {table.order}. {others_get} the weight {weight:.2f}")
