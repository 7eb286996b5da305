"""Alignments: the flat start, forced alignment, and conversion to a new tree, clock or topology."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveFloat, PositiveInt

from tandem.errors import some
from tandem.steps.base import Runner, Settings
from tandem.steps.encoders import Pretrained
from tandem.steps.external import External
from tandem.steps.front_ends import Mfcc, Pitch, Snr
from tandem.steps.roles import Aligned, Data, Features, Pronunciations, System

if TYPE_CHECKING:
    from tandem.training.alignment import Alignment, LabelledUtterance

log = logging.getLogger(__name__)

SECONDS_PER_STATE = 9  # decides the size of a tree when none is given
MOST_STATES = 6000  # caps that size
SECONDS_PER_HOUR = 3600


class Shape(Settings):
    """The HMM topology: left to right, with a self-loop on every node.

    Args:
        states: The number of emitting states, each with its own density, in a speech phone.
        repeats: How many nodes in a row share each of those densities, which lengthens a phone's minimum duration.
        skips: Whether a transition within a speech phone may jump over one node.
        silence_states: The number of emitting states in silence.
        short_pause: Whether a pause may also be a single node that shares silence's middle density, as in the Aurora
            recipe.
    """

    states: PositiveInt = 3
    repeats: PositiveInt = 1
    skips: bool = False
    silence_states: PositiveInt = 3
    short_pause: bool = False


class FlatStart(Aligned):
    """A first alignment without a model: monophones, evenly spread between the quiet ends of each utterance.

    Args:
        data: The utterances to label.
        features: Give the number of frames. Their first dimension serves as the energy that finds the quiet ends. If
            they come from another program, an encoder, ``pitch`` or ``snr``, the audio's own C0 serves.
        lexicon: Gives the phone set, and the phones of each transcript.
        topology: The HMM topology, which every system that grows from this alignment keeps.
    """

    kind: ClassVar[str] = "flat_start"
    data: Data
    features: Features
    lexicon: Pronunciations
    topology: Shape = Shape()

    read_in_part: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    def fingerprint(self, runner: Runner) -> Any:
        return None if self.loudness is self.features else "the audio's own energy"

    def reads(self, runner: Runner) -> Any:
        return runner.resolve(self.lexicon).used_by(runner, self.data)

    @property
    def utterances(self) -> Data:
        return self.data

    @property
    def words(self) -> Pronunciations:
        return self.lexicon

    @property
    def loudness(self) -> Features:
        """A stream whose first dimension rises with the energy."""
        origin = self.features
        while isinstance(source := next(iter(origin.sources), None), Features):
            origin = source
        if isinstance(origin, External | Pretrained | Pitch | Snr):
            return Mfcc(sample_rate=origin.sample_rate, window_ms=origin.window_ms, shift_ms=origin.shift_ms)
        return self.features

    def build(self, runner: Runner) -> "Alignment":
        import numpy as np

        from tandem.hmm.flat_start import flat_start
        from tandem.hmm.hmm import Hmm
        from tandem.hmm.topology import Topology
        from tandem.training.alignment import Alignment

        lexicon = runner.get(self.lexicon)
        hmm = Hmm.untrained(lexicon.phones, Topology(**dict(self.topology)), clock=self.features.clock(runner))
        frames = self.features.extract(runner, self.data)
        loudness = self.loudness.extract(runner, self.data)
        labels = []
        for index, utterance in enumerate(runner.get(self.data).utterances):
            energy = loudness[index][:, 0]
            count = len(frames[index])  # a later transform may have changed the frame rate
            energy = energy[np.arange(count) * len(energy) // max(count, 1)]
            labels.append(flat_start(hmm, lexicon, lexicon.encode(utterance.words), energy))
        return Alignment.of(hmm, labels, frames.lengths.tolist())


class Align(Aligned):
    """Forced alignment of ``data`` by a trained ``system``.

    Args:
        system: The model that aligns. The labels are under its tree.
        data: The utterances to align with their transcripts.
        verify: Whether each transcript is checked as ``tandem align`` checks it. One that fits badly is named and gets
            no labels, and speech before or after the text is labelled as garbage.
        lenient: Whether speech that a transcript lacks is passed over, and words that were not spoken are left out, as
            in ``tandem align``. No step trains on the frames at such a fault. Training utterances that had a fault when
            the system's tree was grown are always aligned so.
        lm_weight: For those two: the LM weight with which ``system`` decodes, which tells the scale of its scores.
        screen: Whether utterances whose transcripts fit far worse than most get no labels. That takes no second search.
            Otherwise, training utterances that were left out of the system's tree for this reason stay out.
    """

    kind: ClassVar[str] = "align"
    shared: ClassVar[bool] = True
    system: System
    data: Data
    verify: bool = False
    lenient: bool = False
    lm_weight: PositiveFloat = 15.0
    screen: bool = False

    added: ClassVar[frozenset[str]] = frozenset({"verify", "lenient", "lm_weight", "screen"})

    @property
    def utterances(self) -> Data:
        return self.data

    @property
    def words(self) -> Pronunciations:
        return self.tying.words

    @property
    def tying(self) -> Aligned:
        return self.system.tying

    def fingerprint(self, runner: Runner) -> Any:
        return runner.engine.name

    def reads(self, runner: Runner) -> Any:
        return runner.resolve(self.words).used_by(runner, self.data)

    def build(self, runner: Runner) -> "Alignment":
        from tandem.training.alignment import TranscribedSet

        transcribed = TranscribedSet(
            runner.get(self.data).utterances,
            runner.get(self.words),
            runner.engine,
            check=self.verify,
            tuned_lm_weight=self.lm_weight,
            misfits=runner.get(self.tying).misfits if runner.resolve(self.data).for_training(runner) else None,
            screen=self.screen,
            lenient=self._lenient_utterances(runner),
        )
        model, hmm = self.system.load(runner)
        alignment = transcribed.align(model, hmm, self.system.scored.frames(runner, self.data))
        transcribed.report_failures(alignment)
        return alignment

    def _lenient_utterances(self, runner: Runner) -> set[int]:
        """The numbers of the utterances whose transcripts may have faults."""
        from tandem.training.misfits import speech_name

        utterances = runner.get(self.data).utterances
        if self.lenient:
            return set(range(len(utterances)))
        if not runner.resolve(self.data).for_training(runner) or (tied := runner.get(self.tying)).unlabelled is None:
            return set()
        earlier = runner.get(self.tying.utterances).utterances
        faulty = {speech_name(utterance) for index, utterance in enumerate(earlier) if tied.has_gaps(index)}
        return {index for index, utterance in enumerate(utterances) if speech_name(utterance) in faulty}


class Convert(Aligned):
    """The same phones at the same times, as monophones on the frames of other ``features``, in any ``topology``.

    Args:
        alignment: The labels to convert.
        features: The stream whose frames are labelled. It may have another shift, window and sample rate.
        topology: The new HMM topology. Without it, that of ``alignment`` is kept.
    """

    kind: ClassVar[str] = "convert"
    alignment: Aligned
    features: Features
    topology: Shape | None = None

    @property
    def utterances(self) -> Data:
        return self.alignment.utterances

    @property
    def words(self) -> Pronunciations:
        return self.alignment.words

    def build(self, runner: Runner) -> "Alignment":
        from tandem.hmm.hmm import Hmm
        from tandem.hmm.topology import Topology

        alignment = runner.get(self.alignment)
        topology = Topology(**dict(self.topology)) if self.topology else alignment.hmm.topology
        hmm = Hmm.untrained(alignment.hmm.phones, topology, clock=self.features.clock(runner))
        converted = alignment.converted(hmm, self.features.extract(runner, self.utterances).lengths.tolist())
        if lost := sorted(set(alignment.aligned) - set(converted.aligned)):
            utterances = runner.get(self.utterances).utterances
            warn_of_too_few_frames(self, [utterances[index].id for index in lost])
        return converted


def warn_of_too_few_frames(step: Aligned, ids: Sequence[str]) -> None:
    """Name the utterances that ``step`` leaves without labels, since its topology cannot say them so fast."""
    log.warning(
        f"{step.name}: {len(ids)} utterances have too few frames for their phones, and get no labels: "
        f"{some(ids)}. A topology with skips needs fewer."
    )


class Tie(Aligned):
    """The same alignment, under a new decision tree of cross-word triphones.

    Args:
        alignment: The labels from which the tree's statistics are gathered, and which are converted to it.
        features: The frames whose likelihood chooses the splits.
        states: The most leaves (tied states). Without it, their number follows the amount of speech, up to 6000.
        states_at_one_hour: Without ``states``: the leaves for an hour of speech, scaled by the square root of the
            hours. Without either, there is a leaf for every 9 seconds.
        min_frames: The fewest frames that a split may leave in a leaf.
        related_phones: Whether a rare phone shares its states with one whose name differs only in tone or diacritics,
            as ``ao1`` and ``ao3`` do, and whether the tree asks about those traits.
    """

    kind: ClassVar[str] = "tie"
    shared: ClassVar[bool] = True
    alignment: Aligned
    features: Features
    states: PositiveInt | None = None
    states_at_one_hour: PositiveInt | None = None
    min_frames: PositiveFloat = 50.0
    related_phones: bool = True

    added: ClassVar[frozenset[str]] = frozenset({"states_at_one_hour"})
    unkeyed: ClassVar[frozenset[str]] = frozenset({"related_phones"})  # the fingerprint has its effect

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.lexicon.traits import families

        is_shared = self.related_phones and families(runner.resolve(self.words).phones(runner))
        return "rare phones share roots" if is_shared else None

    @property
    def utterances(self) -> Data:
        return self.alignment.utterances

    @property
    def words(self) -> Pronunciations:
        return self.alignment.words

    def build(self, runner: Runner) -> "Alignment":
        import numpy as np

        from tandem.hmm.hmm import Hmm
        from tandem.hmm.tree import PHONE
        from tandem.hmm.tying import ContextStatistics, grow_tree
        from tandem.lexicon.lexicon import GARBAGE
        from tandem.lexicon.traits import families

        alignment = runner.get(self.alignment)
        hmm = alignment.hmm

        def gather(utterances: Sequence["LabelledUtterance"]) -> ContextStatistics:
            frames = np.concatenate([one.frames.cpu().numpy()[one.is_labelled] for one in utterances])
            contexts = np.concatenate([hmm.contexts(one.labels)[one.is_labelled] for one in utterances])
            return ContextStatistics.of(contexts, frames)

        statistics = alignment.total(self.features.frames(runner, self.utterances), gather, self.name)
        speech_phones = set(range(GARBAGE + 1, len(hmm.phones)))
        names = hmm.phones if self.related_phones else ()
        heard = set(statistics.contexts[:, PHONE].tolist())
        trained = heard.union(*(family for family in families(names) if heard.intersection(family)))
        if unseen := sorted(speech_phones - trained):
            log.warning(f"Training never sees the phones {some([hmm.phones[p] for p in unseen])}; they stay untrained.")
        states = self.states or min(self._states_for(alignment.seconds), MOST_STATES)
        tree = grow_tree(statistics, len(hmm.phones), hmm.topology, states, self.min_frames, names)
        log.info(f"{self.name}: {tree.num_states} tied states")
        return alignment.under(Hmm.untrained(hmm.phones, hmm.topology, tree, hmm.clock))

    def _states_for(self, seconds: float) -> int:
        if self.states_at_one_hour is None:
            return int(seconds / SECONDS_PER_STATE)
        return round(self.states_at_one_hour * (seconds / SECONDS_PER_HOUR) ** 0.5)
