"""The transcripts, ``utterances.json`` and ``results.json`` that a run and ``tandem score`` both write."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from tandem import __version__
from tandem.audio.silence_report import SilenceCut
from tandem.corpora.utterances import Utterance
from tandem.decoding.calibration import Calibration
from tandem.decoding.hypotheses import BestWords
from tandem.evaluation.comparison import Scored
from tandem.evaluation.confidence import correct_words, normalised_cross_entropy
from tandem.evaluation.references import plain_words
from tandem.evaluation.scorer import Scorer
from tandem.evaluation.wer import Errors, tokens, write_trn
from tandem.pipeline.language_report import language_report
from tandem.pipeline.provenance import provenance
from tandem.recognizer.recognizer import Recognizer
from tandem.reports.runs import RESULTS_FORMAT
from tandem.steps.corpora import Corpus
from tandem.steps.switchboard import as_scored


@dataclass(frozen=True)
class DecodedSet:
    """What was recognised in the set ``name`` of ``corpus``."""

    corpus: Corpus
    name: str
    utterances: Sequence[Utterance]
    best: BestWords
    posteriors: Sequence[Sequence[float]]
    """The lattice posterior of each of the best words."""
    silence: SilenceCut
    case: str = "fold"
    """How letter case is treated, as ``folded`` takes it."""

    @cached_property
    def references(self) -> list[Sequence[str]]:
        """In the units that errors are counted in."""
        return [tokens(utterance.words, self.corpus.unit) for utterance in self.utterances]

    @cached_property
    def hypotheses(self) -> list[Sequence[str]]:
        """In those units too."""
        return [tokens(heard, self.corpus.unit) for _, heard in self.word_pairs]

    @cached_property
    def word_pairs(self) -> list[tuple[Sequence[str], Sequence[str]]]:
        """Each utterance's words, and its hypothesis through any filter that the corpus prescribes."""
        spoken = (utterance.words for utterance in self.utterances)
        return list(zip(spoken, as_scored(self.corpus, self.name, self.best.words)))

    @cached_property
    def errors(self) -> list[Errors]:
        return list(starmap(Scorer(self.corpus.unit, self.case).errors, self.word_pairs))

    @cached_property
    def judged_words(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior of every recognised word ``[N]``, and whether it is correct ``[N]``."""
        correct: list[bool] = []
        for utterance, hypothesis in zip(self.utterances, self.best.words):
            correct += correct_words(utterance.words, hypothesis, self.corpus.unit, self.case)
        posteriors = [value for row in self.posteriors for value in row]
        return np.array(posteriors, float), np.array(correct, bool)

    def calibration(self) -> Calibration | None:
        """None if no word was recognised."""
        posteriors, correct = self.judged_words
        return Calibration.fit(posteriors, correct) if len(correct) else None

    def summary(self, calibration: Calibration | None) -> dict[str, Any]:
        """The set's entry in ``results.json``. ``calibration`` maps the posteriors to confidences for its ``nce``."""
        conditions: dict[tuple[tuple[str, str], ...], Errors] = defaultdict(Errors)
        for utterance, errors in zip(self.utterances, self.errors):
            if utterance.condition:
                conditions[tuple(utterance.condition.items())] += errors
        spoken = sum(len(plain_words(utterance.words)) for utterance in self.utterances)
        posteriors, correct = self.judged_words
        return {
            **sum(self.errors, Errors()).summary(),
            **self._other_rates(),
            "oracle_wer": round(100 * self.best.oracle_errors / max(spoken, 1), 2),
            "nce": _rounded(normalised_cross_entropy(calibration(posteriors) if calibration else posteriors, correct)),
            "uncalibrated_nce": _rounded(normalised_cross_entropy(posteriors, correct)),
            "partial": list(self.best.partial),
            "silence": self.silence.summary(),
            "conditions": [{"condition": dict(labels), **errors.summary()} for labels, errors in conditions.items()],
        }

    def _other_rates(self) -> dict[str, float]:
        """The CER with its counts. Where the unit makes ``wer`` count characters too, also the rate of whole words."""
        counts = list(starmap(Scorer(self.corpus.unit, self.case).character_errors, self.word_pairs))
        errors = sum(count.errors for count in counts)
        characters = sum(count.characters for count in counts)
        cer = round(100 * errors / max(characters, 1), 2)
        rates = {"cer": cer, "character_errors": errors, "characters": characters}
        if self.corpus.unit == "characters":
            in_words = sum(starmap(Scorer("words", self.case).errors, self.word_pairs), Errors())
            rates |= {"word_wer": round(in_words.wer, 2), "word_errors": in_words.errors, "word_count": in_words.words}
        return rates

    def write_transcripts(self, folder: Path) -> None:
        ids = [utterance.id for utterance in self.utterances]
        write_trn(folder / f"{self.name}.ref.trn", zip(ids, self.references))
        write_trn(folder / f"{self.name}.hyp.trn", zip(ids, self.hypotheses))

    def rows(self) -> list[Scored]:
        pairs = zip(self.utterances, self.errors)
        return [Scored(u.id, u.speaker, u.origin, u.condition, errors.words, errors.errors) for u, errors in pairs]


def write_results(
    folder: Path, system: str, corpus: Corpus, recognizer: Recognizer, sets: Mapping[str, DecodedSet], **more: Any
) -> dict[str, Any]:
    """Write all the files, and return the content of ``results.json``.

    Args:
        folder: Where they go. An ``OutputFolder`` gives one whose files appear together.
        system: The name that the results go by.
        corpus: The corpus that was decoded.
        recognizer: The recogniser that decoded it, with its final weights.
        sets: What was recognised, by the name of the set.
        **more: Further entries of ``results.json``.
    """
    for decoded in sets.values():
        decoded.write_transcripts(folder)
    (folder / "utterances.json").write_text(json.dumps({name: part.rows() for name, part in sets.items()}), "utf-8")
    results = {
        "format": RESULTS_FORMAT,
        "tandem": __version__,
        "system": system,
        "data": corpus.kind,
        "synthetic": corpus.synthetic,
        "unit": corpus.unit,
        **vars(recognizer.weights),
        "calibration": recognizer.calibration and dict(vars(recognizer.calibration)),
        "cut_silence": recognizer.cut_silence,
        "states": recognizer.hmm.num_states,
        "parameters": recognizer.model.count_parameters(),
        "sets": {name: decoded.summary(recognizer.calibration) for name, decoded in sets.items()},
        "language_model": language_report(recognizer, {name: decoded.utterances for name, decoded in sets.items()}),
        **more,
        "provenance": provenance(recognizer.model.device),
    }
    # A path in a warning or in the command need not be UTF-8, and then stays as JSON's escapes.
    text = json.dumps(results, indent=1, ensure_ascii=False)
    (folder / "results.json").write_text(text, "utf-8", errors="backslashreplace")
    return results


def _rounded(nce: float | None) -> float | None:
    return None if nce is None else round(nce, 3)
