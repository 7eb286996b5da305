"""The roles that steps play. A field that asks for a role takes any step that plays it."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import PrivateAttr
from typing_extensions import TypeVar

from tandem.steps.base import Result, Runner, Step
from tandem.steps.dataset import Data, DerivedData
from tandem.steps.keys import BringsFeatures, BringsUtterances
from tandem.store.store import digest

if TYPE_CHECKING:
    import numpy as np
    from torch import Tensor

    from tandem.frames.ragged import Ragged
    from tandem.hmm.clock import Clock
    from tandem.hmm.hmm import Hmm
    from tandem.lexicon.lexicon import Lexicon
    from tandem.models.base import AcousticModel
    from tandem.training.alignment import Alignment
    from tandem.transforms.base import Transform
    from tandem.transforms.finite import FiniteCheck
    from tandem.transforms.stream import Stream

USUAL_WIDTH = 40  # values in a frame, of features whose settings do not tell
PROBE_FRAMES = 20  # of the input on which a transform shows its width

LastTransform = TypeVar("LastTransform", bound="Transform", default="Transform", covariant=True)


class Pronunciations(Step["Lexicon"]):
    """A pronunciation lexicon with its phone set.

    The result is a ``Lexicon``. Its readers know it by its content.
    """

    quick: ClassVar[bool] = True

    def identity(self, runner: Runner) -> str:
        """A hash of the lexicon's fields and not of its file, so that a new archive format moves no key."""
        fields = {name: value for name, value in self._stored_fields(runner).items() if value is not None}
        return f"lexicon-{digest(fields)}"

    def phones(self, runner: Runner) -> list[str]:
        """The names of the phones, which are read without torch."""
        return self._stored_fields(runner)["phones"]

    def _stored_fields(self, runner: Runner) -> dict[str, Any]:
        (lexicon,) = json.loads((runner.folder(self) / "model.json").read_text("utf-8"))["objects"]
        return lexicon["arguments"]

    def used_by(self, runner: Runner, data: Data) -> str:
        """A hash of all that aligning ``data`` reads: the phone set, and how its transcripts are pronounced."""
        return runner.get(SpokenDigest(lexicon=self, data=data))


class Digest(Step[str]):
    """A hash that store keys rest on. It is stored as text, so that reading it needs no torch."""

    quick: ClassVar[bool] = True

    def write(self, runner: Runner, folder: Path) -> None:
        (folder / "digest.txt").write_text(self.build(runner))

    def read(self, runner: Runner, folder: Path) -> str:
        return (folder / "digest.txt").read_text()


class SpokenDigest(Digest):
    """A hash of the phone set, the silence probability, and the pronunciations of the words of ``data``.

    Args:
        lexicon: Gives the phones and the pronunciations.
        data: The utterances whose transcripts give the words.
    """

    kind: ClassVar[str] = "spoken_digest"
    lexicon: Pronunciations
    data: Data

    def stands_for(self, runner: Runner) -> Step:
        """Choosing or altering utterances adds no words, so the set that they come from serves for all."""
        data = runner.resolve(self.data)
        return self.replace(data=data.data) if isinstance(data, DerivedData) else self

    def build(self, runner: Runner) -> str:
        lexicon = runner.get(self.lexicon)
        words = sorted({word for utterance in runner.get(self.data).utterances for word in utterance.words})
        variants = [lexicon.pronunciations[number] for number in lexicon.encode(words)]
        return digest([lexicon.phones, lexicon.silence_probability, words, variants])


class Features(Step[LastTransform], BringsFeatures):
    """A feature stream: a function from audio to frames ``[T, D]``, not tied to any data.

    The result is its last ``Transform``.
    """

    _first_passes: set[str] | None = PrivateAttr(None)

    @property
    def sources(self) -> Sequence["Features | int"]:
        """What the transform takes: other features, or the waveform at a sample rate."""
        raise NotImplementedError

    @property
    def stored(self) -> bool:
        """Whether the frames are worth keeping on disk even if they are read only once or twice."""
        return False

    def estimated_width(self, runner: Runner) -> int:
        """The values in a frame, as far as they are known before any training. By default, those of the first input."""
        inputs = [source for source in self.sources if isinstance(source, Features)]
        return inputs[0].estimated_width(runner) if inputs else USUAL_WIDTH

    def clock(self, runner: Runner) -> "Clock":
        """The times of the frames: those that the transform declares, or else those of its first input."""
        from tandem.hmm.clock import USUAL_CLOCK, clock_of, framer_in

        if (framer := framer_in(runner.get(self))) is not None:
            return clock_of(framer)
        inputs = [source for source in self.sources if isinstance(source, Features)]
        return inputs[0].clock(runner) if inputs else USUAL_CLOCK

    def first_passes(self, runner: Runner) -> set[str]:
        if self._first_passes is None:
            features = [runner.resolve(source) for source in self.sources if isinstance(source, Features)]
            self._first_passes = {key for source in features for key in source.first_passes(runner)}
        return self._first_passes

    def frames(self, runner: Runner, data: Data) -> Sequence["Tensor"]:
        """The frames ``[T, D]`` of each utterance, for a single pass."""
        return self.extract(runner, data).tensors_on(runner.device) if self.stored else self.compute(runner, data)

    def extract(self, runner: Runner, data: Data) -> "Ragged":
        """The frames of each utterance, from disk."""
        return runner.get(Extract(features=self, data=data))

    def compute(self, runner: Runner, data: Data) -> Sequence["Tensor"]:
        """The frames of each utterance, computed on each access."""
        from tandem.corpora.utterances import speaker_ranges
        from tandem.runtime.threads import Lazy
        from tandem.transforms.stream import apply_by_speaker, fit_speakers

        dataset = runner.get(data)
        if superset := runner.resolve(data).superset:
            frames = self.frames(runner, superset)
            index_of = {utterance.id: index for index, utterance in enumerate(runner.get(superset).utterances)}
            return Lazy(lambda index: frames[index_of[dataset.utterances[index].id]], range(len(dataset.utterances)))
        transform, inputs = self.prepared(runner, data)
        speakers = speaker_ranges(dataset.utterances)
        speaker_transforms = fit_speakers(transform, inputs, speakers, runner.device)
        self.fitted(data, speaker_transforms)
        return apply_by_speaker(speaker_transforms, inputs, speakers, runner.device, self.finite_check(runner, data))

    def finite_check(self, runner: Runner, data: Data) -> "FiniteCheck":
        """The check that stops a run if these features of ``data`` hold NaN or an infinity."""
        from tandem.transforms.finite import FiniteCheck

        return FiniteCheck(self.name, [utterance.id for utterance in runner.get(data).utterances])

    def exported_stream(self, runner: Runner) -> "Stream":
        """The chain of trained transforms that computes these features from audio, for an exported model."""
        from tandem.encoders.sharing import with_shared_encoders
        from tandem.transforms.stream import Stream

        by_key: dict[str, Stream] = {}  # so that a source of several streams is computed once

        def stream_of(features: Features) -> Stream:
            key = runner.key(features)
            if key not in by_key:
                sources = [source if isinstance(source, int) else stream_of(source) for source in features.sources]
                by_key[key] = Stream(runner.get(features), sources, features.name)
            return by_key[key]

        return with_shared_encoders(stream_of(self))

    def prepared(self, runner: Runner, data: Data) -> tuple["Transform", list[Sequence["Tensor"]]]:
        """The transform, and each of its inputs for each utterance."""
        inputs = [
            runner.get(data).waveforms(source) if isinstance(source, int) else source.frames(runner, data)
            for source in self.sources
        ]
        return runner.get(self).to(runner.device, non_blocking=True), inputs

    def fitted(self, data: Data, functions: Sequence[Any]) -> None:
        """A hook for warnings: ``functions`` holds the transform as it was fitted to each speaker of ``data``."""


class Untrained(Features[LastTransform]):
    """Features whose transform follows from the settings alone, so that it can be tried before any step has run."""

    def estimated_width(self, runner: Runner) -> int:
        import torch

        def trial_input(source: Features | int) -> "Tensor":
            if isinstance(source, int):
                return torch.zeros(source)  # one second
            return torch.zeros(PROBE_FRAMES, source.estimated_width(runner))

        return self.build(runner)(*map(trial_input, self.sources)).shape[1]


class Aligned(Step["Alignment"], BringsUtterances):
    """A label for each frame of some utterances, with the HMM and the tree that the labels refer to.

    The result is an ``Alignment``.
    """

    @property
    def utterances(self) -> Data:
        raise NotImplementedError

    @property
    def words(self) -> Pronunciations:
        raise NotImplementedError

    @property
    def tying(self) -> "Aligned":
        """The step that made the tree. Systems with the same one share their HCLG."""
        return self

    def needs_first_pass(self, runner: Runner) -> bool:
        return runner.resolve(self.utterances).needs_first_pass(runner)


class ModelAndHmm(NamedTuple):
    """An acoustic model, and the HMM whose tied states it scores."""

    model: "AcousticModel"
    hmm: "Hmm"


class System(Step[ModelAndHmm], BringsFeatures):
    """An acoustic model of some features.

    Args:
        features: The frames that the model scores.
    """

    features: Features

    @property
    def scored(self) -> Features:
        """What the model scores: the features, and whatever else the back end needs beside them."""
        return self.features

    @property
    def tying(self) -> Aligned:
        raise NotImplementedError

    def first_passes(self, runner: Runner) -> set[str]:
        return runner.resolve(self.scored).first_passes(runner)

    def read(self, runner: Runner, folder: Path) -> ModelAndHmm:
        return ModelAndHmm(*super().read(runner, folder))

    def load(self, runner: Runner) -> ModelAndHmm:
        """The result, with the model on the run's device."""
        model, hmm = runner.get(self)
        return ModelAndHmm(model.to(runner.device), hmm)


class Streamed(Step[Result]):
    """An array for each utterance, written to disk as it is made.

    The result is a ``Ragged``.
    """

    shared: ClassVar[bool] = True
    file: ClassVar[str]

    def rows(self, runner: Runner) -> Iterator["np.ndarray"]:
        raise NotImplementedError

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.frames.ragged import Ragged

        Ragged.write(folder / self.file, self.rows(runner))

    def assist(self, runner: Runner) -> None:
        deque(self.rows(runner), maxlen=0)  # computes this rank's rows, and keeps none

    def read(self, runner: Runner, folder: Path) -> Any:
        from tandem.frames.ragged import Ragged

        return Ragged.read(folder / self.file)


class Extract(Streamed["Ragged"]):
    """The frames ``[T, D]`` of each utterance of a set, on disk.

    Args:
        features: The stream to compute.
        data: The utterances to compute it for.
    """

    kind: ClassVar[str] = "extract"
    file: ClassVar[str] = "frames.bin"
    features: Features
    data: Data

    @property
    def name(self) -> str:
        return f"{self.features.name} of {self.data.name}"

    def rows(self, runner: Runner) -> Iterator["np.ndarray"]:
        from tandem.distributed.sharding import map_to_leader

        frames = self.features.compute(runner, self.data)
        check = self.features.finite_check(runner, self.data)  # a GPU's frames may not have been checked yet
        return map_to_leader(lambda index: check(index, frames[index].cpu()).numpy(), range(len(frames)), self.name)
