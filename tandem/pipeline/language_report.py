"""What ``results.json`` says about the language models."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from tandem.corpora.utterances import Utterance
from tandem.evaluation.perplexity import perplexity
from tandem.evaluation.references import plain_words
from tandem.recognizer.recognizer import Recognizer

log = logging.getLogger(__name__)


def language_report(recognizer: Recognizer, sets: Mapping[str, Sequence[Utterance]]) -> dict[str, Any]:
    """The lexicon's size, each n-gram model's size and its perplexity on each set, and any neural model's weights."""
    lexicon = recognizer.graph_lexicon
    report: dict[str, Any] = {"words": len(lexicon.numbers)}
    if pieces := recognizer.pieces:
        report["words"] = pieces.num_whole_words
        report["pieces"] = {"count": len(pieces.numbers) - pieces.num_whole_words, "order": pieces.order}
    for role, model in zip(("graph", "rescoring"), recognizer.rescoring or [recognizer.language_model]):
        if model is None:
            continue
        measured = {
            name: perplexity(model, lexicon, (plain_words(utterance.words) for utterance in utterances))
            for name, utterances in sets.items()
        }
        report[role] = {"ngrams": model.size, "sets": measured}
        for name, scores in measured.items():
            unknown = scores["unknown_words"]
            log.info(f"The {role} LM on {name}: perplexity {scores['perplexity']}, {unknown}% unknown words")
    if neural := recognizer.neural:
        report["neural"] = {"nbest": neural.count, "weights": dict(vars(neural.weights))}
    return report
