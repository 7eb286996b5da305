"""Finding the store entries of release 0.1.0, whose keys covered the whole corpus, lexicon and language model."""

from operator import methodcaller
from pathlib import Path
from typing import Any

from tandem.formats.user_code import code_digest
from tandem.steps.base import Runner, Step
from tandem.steps.data import HeldOut
from tandem.steps.dataset import Data, silence_cut
from tandem.steps.keys import describe, every_step
from tandem.steps.language import Dictionary, Ngram, RescoringLm
from tandem.steps.ngram_tables import ArpaTable
from tandem.steps.speakers import WithFirstPass
from tandem.store.store import digest


class FirstReleaseKeys:
    """Links today's keys to the entries that release 0.1.0 made of the same results, in the store of ``runner``."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self._keys: dict[int, tuple[Step, str]] = {}  # holding a step keeps its id its own

    def link(self, step: Step, key: str) -> None:
        """Let ``key`` lead to the old entry of ``step``, if there is one and it still serves."""
        self.runner.store.link(key, self.key(step), is_valid=lambda: self._has_the_same_audio(step))

    def key(self, step: Step) -> str:
        """The key that release 0.1.0 gave the result of ``step``."""
        step = self.runner.resolve(step)
        if id(step) not in self._keys:
            old = self._in_its_place(step)
            fields = describe(old.keyed(), name_of=self.key, fields_of=methodcaller("keyed"))
            self._keys[id(step)] = step, f"{old.kind}-{digest([old.version, fields, self._fingerprint(old)])}"
        return self._keys[id(step)][1]

    def _in_its_place(self, step: Step) -> Step:
        if isinstance(step, HeldOut):
            return self.runner.resolve(step.data)
        if isinstance(step, RescoringLm) and isinstance(step.table, ArpaTable):
            return Ngram(corpus=step.table.corpus, lexicon=step.lexicon, path=step.table.path)
        return step

    def _fingerprint(self, step: Step) -> Any:
        if code := code_digest(type(step)):  # that release did not record which code of the user's it ran
            return "matches no entry", code
        if isinstance(step, WithFirstPass):
            return self.runner.engine.name, self.key(step.graph)
        # That release could not train on a part of a corpus.
        if isinstance(step, Dictionary) and (step.corpus.train_minutes or self._was_misread(step)):
            return "matches no entry", step.corpus.train_minutes
        return step.fingerprint(self.runner)

    def _was_misread(self, dictionary: Dictionary) -> bool:
        """Whether that release took a probability for a phone, or spelt out words because it counted tags."""
        from tandem.lexicon.dictionary import has_whole_number_probabilities, tags_decide

        corpus = dictionary.corpus
        source = dictionary.source(self.runner)
        if isinstance(source, Path):
            return has_whole_number_probabilities(source, corpus.encoding)
        if source is not None or dictionary.whole_words or corpus.pronounce != "auto":
            return False
        utterances = self.runner.get(corpus.transcribed(self.runner)).utterances
        return tags_decide([word for utterance in utterances for word in utterance.words])

    def _has_the_same_audio(self, step: Step) -> bool:
        """That release cut out no silence. Finding out whether any is cut today takes reading the audio."""
        sources = map(self.runner.resolve, every_step(step)[1:])
        return not any(silence_cut(self.runner, data).cut_seconds for data in sources if isinstance(data, Data))
