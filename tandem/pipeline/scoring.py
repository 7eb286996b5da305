"""Decoding the sets of a corpus with an exported model, as a run decodes them."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import torch
from lhotse.cut import Cut
from torch import Tensor

from tandem.audio.silence_report import SilenceCut
from tandem.audio.timeline import Timeline
from tandem.corpora.cuts import describe, load_cut
from tandem.corpora.shortened import ShortenedAudio
from tandem.corpora.utterances import speaker_ranges
from tandem.decoding.hypotheses import best_words, word_posteriors
from tandem.decoding.lattices import read_lattices, write_lattices
from tandem.decoding.passes import sentence_measures
from tandem.decoding.tuner import Tuner
from tandem.evaluation.scorer import tuning_unit
from tandem.frames.ragged import Ragged
from tandem.lexicon.pieces import PieceLexicon
from tandem.pipeline.results import DecodedSet
from tandem.recognizer.recognizer import Recognizer
from tandem.runtime.threads import Lazy, thread_map
from tandem.search.lattice import Lattice
from tandem.search.options import Weights
from tandem.steps.corpora import Corpus

SpeakerFrames = Callable[[range], Sequence[Tensor]]
"""Takes the numbers of one speaker's utterances, and gives the frames ``[T, D]`` of each."""


class Tuned(NamedTuple):
    """A ``recognizer`` with the weights that do best on a set, and the set's ``lattices`` that showed it."""

    recognizer: Recognizer
    lattices: Sequence[Lattice]


@dataclass
class CorpusSet:
    """The ``cuts`` of the set ``name`` of ``corpus``, sorted by speaker. All of a speaker is normalised together."""

    corpus: Corpus
    name: str
    cuts: Sequence[Cut]
    scratch: Path
    """A folder for its lattices, and for its frames while it is tuned on."""

    def __post_init__(self) -> None:
        self.utterances = list(map(describe, self.cuts))
        self.speakers = speaker_ranges(self.utterances)
        self.timelines = [Timeline()] * len(self.cuts)
        """Where each utterance's surplus silence was cut out. Decoding fills it in."""

    def lattices(self, recognizer: Recognizer) -> Sequence[Lattice]:
        """The lattice of each utterance after all passes, read from disk on access."""
        return self._decode(recognizer, partial(self._frames, recognizer))

    def tuned(self, recognizer: Recognizer) -> Tuned:
        """Choose the weights here as a run does: those of the search first, and then those of any neural model."""
        frames_of = self._stored_frames(recognizer)

        @cache
        def decode(weights: Weights, every: int) -> Sequence[Lattice]:
            def chosen_frames(speaker: range) -> Sequence[Tensor]:
                frames = frames_of(speaker)
                return Lazy(frames.__getitem__, range(-speaker.start % every, len(speaker), every))

            return self._decode(recognizer.changed(weights=weights, neural=None), chosen_frames)

        tuned = self._tuner(recognizer).weights(decode)
        lattices = decode(tuned.search_weights, 1)
        return self._with_neural_weights(recognizer.changed(weights=tuned.best_weights), lattices)

    def read_off(self, recognizer: Recognizer, lattices: Sequence[Lattice]) -> DecodedSet:
        """The best words of ``lattices`` under the weights of ``recognizer``."""
        return DecodedSet(
            corpus=self.corpus,
            name=self.name,
            utterances=self.utterances,
            best=best_words(recognizer.reader, lattices, self.utterances, self.name),
            posteriors=word_posteriors(recognizer.reader, lattices),
            silence=SilenceCut(
                seconds=sum(utterance.seconds for utterance in self.utterances),
                cut_seconds=sum(timeline.cut_seconds for timeline in self.timelines),
            ),
            case="keep" if self.corpus.case == "keep" else recognizer.lexicon.case,
        )

    def _tuner(self, recognizer: Recognizer) -> Tuner:
        unit = tuning_unit(self.corpus.unit, isinstance(recognizer.reader.lexicon, PieceLexicon))
        return Tuner(recognizer.reader, self.utterances, unit)

    def _with_neural_weights(self, recognizer: Recognizer, lattices: Sequence[Lattice]) -> Tuned:
        neural = recognizer.neural
        if neural is None:
            return Tuned(recognizer, lattices)
        reader = recognizer.reader
        ngram_lm = recognizer.rescoring_lm or recognizer.graph_lm
        utterances = range(len(lattices))
        lists = Lazy(lambda index: reader.nbest(lattices[index], neural.count), utterances)
        measure = partial(sentence_measures, reader=reader, scorer=neural.scorer, ngram_lm=ngram_lm)
        measures = list(thread_map(measure, lists, f"neural scores of {self.name}"))
        weights = self._tuner(recognizer).neural_weights(lists, measures, neural.scorer.name)
        return Tuned(
            recognizer=recognizer.changed(neural=replace(neural, weights=weights)),
            lattices=Lazy(lambda index: lists[index].rescored(measures[index], weights), utterances),
        )

    def _decode(self, recognizer: Recognizer, frames_of: SpeakerFrames) -> Sequence[Lattice]:
        recognizer.prepare()
        if len(self.speakers) >= torch.get_num_threads():
            by_speaker = thread_map(lambda speaker: recognizer.lattices(frames_of(speaker)), self.speakers, self.name)
        else:  # the threads share the utterances of each speaker
            by_speaker = map(recognizer.lattices, thread_map(frames_of, self.speakers, self.name))
        folder = self._new_folder()
        write_lattices(chain.from_iterable(by_speaker), folder)
        return read_lattices(folder)

    def _stored_frames(self, recognizer: Recognizer) -> SpeakerFrames:
        """Compute all frames once, with any first passes, and keep them on disk."""
        folder = self._new_folder()

        def store(speaker: range) -> Path:
            path = folder / f"{speaker.start}.bin"
            Ragged.write(path, (frames.cpu().numpy() for frames in self._frames(recognizer, speaker)))
            return path

        paths = dict(zip(self.speakers, thread_map(store, self.speakers, f"features of {self.name}")))
        return lambda speaker: Ragged.read(paths[speaker]).tensors

    def _frames(self, recognizer: Recognizer, speaker: range) -> Sequence[Tensor]:
        cuts = [self.cuts[index] for index in speaker]
        audio = ShortenedAudio(cuts, recognizer.cut_silence)

        def waveform(rate: int, index: int) -> Tensor:
            samples, self.timelines[index] = audio.read(self.cuts[index], rate)
            return samples

        first = cuts[0]
        recognizer.bandwidth.check(first.id, load_cut(first, first.sampling_rate).numpy(), first.sampling_rate)
        names = [cut.id for cut in cuts]
        return recognizer.stream(lambda rate: Lazy(partial(waveform, rate), speaker), recognizer.model.device, names)

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))
