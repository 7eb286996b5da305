"""What a run got wrong: its worst utterances, and its commonest confusions."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tandem.evaluation.comparison import Scored
from tandem.evaluation.wer import Pair, align_words
from tandem.reports.runs import Run

MARKS = {
    "correct": "{spoken}",
    "substitution": "[{spoken} → {heard}]",
    "deletion": "[{spoken} →]",
    "insertion": "[→ {heard}]",
}


class Mistaken(NamedTuple):
    """An utterance of the set ``set`` that has errors, with its reference and its hypothesis aligned in ``pairs``."""

    set: str
    scored: Scored
    pairs: list[Pair]

    @property
    def reference(self) -> str:
        return " ".join(pair.spoken for pair in self.pairs if pair.spoken)

    @property
    def hypothesis(self) -> str:
        return " ".join(pair.heard for pair in self.pairs if pair.heard)

    @property
    def marked(self) -> str:
        """The reference with each error in brackets, as in ``GO [TO → TWO] [THE →] END [→ NOW]``."""
        words = (MARKS[pair.kind].format(spoken=pair.spoken, heard=pair.heard) for pair in self.pairs)
        return " ".join(filter(None, words))


def worst_utterances(run: Run, sets: Sequence[str], limit: int | None = None) -> list[Mistaken]:
    """The utterances of the ``sets`` that have errors, those with the most first: all, or the first ``limit``."""
    found = []
    for name in sets:
        sides = zip(run.sets[name], run.transcripts(name, "ref"), run.transcripts(name, "hyp"))
        found += [(name, scored, reference, hypothesis) for scored, reference, hypothesis in sides if scored.errors]
    found.sort(key=lambda utterance: -utterance[1].errors)
    return [
        Mistaken(name, scored, align_words(reference, hypothesis))
        for name, scored, reference, hypothesis in found[:limit]
    ]


def confusions(utterances: Sequence[Mistaken]) -> Counter[Pair]:
    """How often each substitution, deletion and insertion occurs."""
    return Counter(pair for utterance in utterances for pair in utterance.pairs if pair.kind != "correct")
