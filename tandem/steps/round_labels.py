"""The labels of a round of training on untranscribed speech."""

from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from tandem.errors import TandemError
from tandem.steps.base import Rate, Runner, Step
from tandem.steps.decoding import FromFinalLattices
from tandem.steps.roles import Aligned, Data, Pronunciations
from tandem.steps.untranscribed import Joined

if TYPE_CHECKING:
    from tandem.decoding.frame_confidence import RecognisedFrames
    from tandem.training.alignment import Alignment


class FrameConfidences(FromFinalLattices[list["RecognisedFrames"]]):
    """For each utterance, the best path's label of each frame, and the lattice posterior of its phone."""

    kind: ClassVar[str] = "frame_confidences"

    def build(self, runner: Runner) -> list["RecognisedFrames"]:
        from tandem.decoding.frame_confidence import recognised_frames
        from tandem.runtime.threads import thread_map

        lattices = self.final_lattices(runner)
        hmm = runner.get(self.lattices.system).hmm

        def read_off(index: int) -> "RecognisedFrames":
            return recognised_frames(lattices[index], hmm, self.weights)

        return list(thread_map(read_off, range(len(lattices)), self.name))

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.frames.ragged import Ragged

        labels, confidences = zip(*self.build(runner))
        Ragged.write(folder / "labels.bin", labels)
        Ragged.write(folder / "confidences.bin", confidences)

    def read(self, runner: Runner, folder: Path) -> list["RecognisedFrames"]:
        from tandem.decoding.frame_confidence import RecognisedFrames
        from tandem.frames.ragged import Ragged

        labels = Ragged.read(folder / "labels.bin")
        confidences = Ragged.read(folder / "confidences.bin")
        return [RecognisedFrames(labels[index], confidences[index]) for index in range(len(labels))]


class ConfidentLabels(Aligned):
    """A forced alignment of transcribed speech, joined with the confident frames of recognised speech.

    Args:
        transcribed: The forced alignment, by the system that recognised.
        recognised: The labels of the untranscribed speech, with their confidences.
        confidence: A recognised frame with a lower confidence is not trained on.
    """

    kind: ClassVar[str] = "confident_labels"
    transcribed: Aligned
    recognised: FrameConfidences
    confidence: Rate

    @property
    def utterances(self) -> Data:
        return Joined(transcribed=self.transcribed.utterances, untranscribed=self.recognised.lattices.data)

    @property
    def words(self) -> Pronunciations:
        return self.transcribed.words

    @property
    def tying(self) -> Aligned:
        return self.transcribed.tying

    def confident_share(self, runner: Runner) -> float:
        """The share of the recognised frames that are trained on."""
        confidences = [frames.confidences for frames in runner.get(self.recognised)]
        return sum(int((own >= self.confidence).sum()) for own in confidences) / max(sum(map(len, confidences)), 1)

    def build(self, runner: Runner) -> "Alignment":
        from dataclasses import replace

        from tandem.frames.ragged import Ragged

        forced = runner.get(self.transcribed)
        labels = {}
        doubted = {}
        for index, utterance in enumerate(runner.get(self.transcribed.utterances).utterances):
            labels[utterance.id] = forced[index]
            doubted[utterance.id] = ~forced.is_labelled(index)
        untranscribed = runner.get(self.recognised.lattices.data).utterances
        for utterance, frames in zip(untranscribed, runner.get(self.recognised)):
            labels[utterance.id] = frames.labels
            doubted[utterance.id] = frames.confidences < self.confidence
        order = [utterance.id for utterance in runner.get(self.utterances).utterances]
        joined = Ragged.of([labels[name] for name in order])
        gaps = {index: doubted[name] for index, name in enumerate(order)}
        return replace(forced, labels=joined.rows, offsets=joined.offsets).with_gaps(gaps)


class RoundLabels(Aligned):
    """Marks where the labels of untranscribed speech enter ``rounds.system``. Each round puts its own in this place.

    Args:
        data: The transcribed utterances, which the system of the round before aligns.
        confidence: A recognised frame is trained on if the lattice posterior of its phone is at least this.
    """

    kind: ClassVar[str] = "round_labels"
    data: Data
    confidence: Rate = 0.7

    def stands_for(self, runner: Runner) -> Step:
        raise TandemError(f"{self.name}: only the steps of rounds.system can read it. Give the others an alignment.")
