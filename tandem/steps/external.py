"""Features that another program computed, as a stream."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field, PositiveFloat

from tandem.errors import TandemError, some
from tandem.steps.base import FilePath, Runner
from tandem.steps.corpora import OneOrMore
from tandem.steps.front_ends import Milliseconds
from tandem.steps.roles import Data, Features

if TYPE_CHECKING:
    from torch import Tensor

    from tandem.corpora.stored_features import StoredFeatures
    from tandem.hmm.clock import Clock
    from tandem.transforms.base import Transform

LENGTH_TOLERANCE = 0.1  # seconds, or two frames if that is more: programs differ in what they do at the ends


class External(Features):
    """Features that another program computed, interpolated to the frame times of the other front ends.

    Each utterance's frames are found by its id, and cover the whole utterance. Those of its surplus silence are left
    out, as they are in every other stream.

    Args:
        path: One or more Kaldi ``.scp`` or ``.ark`` files, Lhotse manifests, or folders of NumPy or HTK files.
        frame_rate: The stored frames in a second. HTK files and Lhotse manifests give their own.
        first_ms: The centre of the first stored frame, in milliseconds. Without it, half of ``window_ms``, as in Kaldi
            and HTK.
        encoding: The encoding of a ``.scp`` file that is not Unicode.
        sample_rate: The rate in hertz at which the other front ends read the audio.
        window_ms: The other front ends' window in milliseconds, which decides the number and the times of the frames.
        shift_ms: The frame shift in milliseconds that the stored frames are interpolated to.
    """

    kind: ClassVar[str] = "external"
    path: Annotated[tuple[FilePath, ...], OneOrMore] = Field(min_length=1)
    frame_rate: PositiveFloat | None = None
    first_ms: float | None = None
    encoding: str | None = None
    sample_rate: int = Field(16000, ge=2000)
    window_ms: Milliseconds = 25.0
    shift_ms: Milliseconds = 10.0

    unkeyed: ClassVar[frozenset[str]] = frozenset({"path", "encoding"})

    @property
    def sources(self) -> Sequence[int]:
        return [self.sample_rate]

    @property
    def stored(self) -> bool:
        return True

    @property
    def window_samples(self) -> int:
        return int(self.sample_rate * self.window_ms / 1000)

    @property
    def shift_samples(self) -> int:
        return int(self.sample_rate * self.shift_ms / 1000)

    def clock(self, runner: Runner) -> "Clock":
        from tandem.hmm.clock import Clock

        return Clock.of_windows(self.window_samples, self.shift_samples, self.sample_rate)

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.corpora.stored_features import index_features
        from tandem.store.store import digest

        index = index_features(self.path, self.encoding)
        lists = [path for path in self.path if path.is_file()]
        files = dict.fromkeys(entry.file for entry in index.values())
        return runner.store.content([*lists, *files]), digest(list(index))

    def build(self, runner: Runner) -> "Transform":
        from tandem.features.external import ComputedElsewhere

        self._check_widths()
        return ComputedElsewhere(self.sample_rate, self.shift_samples)

    def compute(self, runner: Runner, data: Data) -> Sequence["Tensor"]:
        import torch

        from tandem.corpora.stored_features import find_features, index_features
        from tandem.frames.interpolation import frame_count, interpolate
        from tandem.hmm.clock import Clock
        from tandem.runtime.threads import Lazy

        dataset = runner.get(data)
        utterances = dataset.utterances
        shortened = dataset.shortened(self.sample_rate)
        index = index_features(self.path, self.encoding)
        if missing := [utterance.id for utterance in utterances if find_features(index, utterance.id) is None]:
            raise TandemError(
                f"{some([str(path) for path in self.path])}: {len(missing)} utterances of {data.name} have no "
                f"features: {some(missing)}. Add them. Copies at other speeds need their own, or else set "
                "sizes.speeds=[1] and sizes.network_speeds=[1]."
            )
        entries: list[Any] = [find_features(index, utterance.id) for utterance in utterances]
        dim = entries[0].load(utterances[0].id).shape[1]
        output_clock = self.clock(runner)
        first_stored_time = output_clock.first if self.first_ms is None else self.first_ms / 1000

        def frames(number: int) -> "Tensor":
            utterance = utterances[number]
            stored_shift = self._frame_seconds(entries[number])
            stored = entries[number].load(utterance.id)
            waveform, timeline = shortened[number]
            count = frame_count(len(waveform), self.window_samples, self.shift_samples)
            if count == 0:
                return torch.zeros(0, dim)
            tolerance = max(LENGTH_TOLERANCE, 2 * stored_shift)
            wrong_length = abs(len(stored) * stored_shift - utterance.seconds) > tolerance
            if wrong_length or len(stored) == 0 or stored.shape[1] != dim:
                raise TandemError(
                    f"{entries[number].file}: {utterance.id} has {len(stored)} frames of {stored.shape[1]} values, and "
                    f"its {utterance.seconds:.2f} s need about {utterance.seconds / stored_shift:.0f} of {dim}. "
                    "Check frame_rate, and that the features are of this audio."
                )
            times = timeline.starts(output_clock.times(count))
            positions = Clock(first_stored_time, stored_shift).positions_at(times, len(stored))
            return interpolate(torch.tensor(stored), positions)

        return Lazy(frames, range(len(utterances)))

    def _check_widths(self) -> None:
        """Refuse matrices of several widths before anything trains, though the odd ones may be of a test set."""
        from tandem.corpora.stored_features import index_features

        index = index_features(self.path, self.encoding)
        by_width = defaultdict(list)
        for name, entry in index.items():
            with suppress(TandemError):  # it may be no utterance's, and if it is, reading it gives the error
                frames = entry.load(name)
                if len(frames):
                    by_width[frames.shape[1]].append(name)
        if len(by_width) > 1:
            usual, odd, *_ = sorted(by_width, key=lambda width: -len(by_width[width]))
            names = by_width[odd]
            raise TandemError(
                f"{index[names[0]].file}: the frames of {some(names, 3)} have {odd} values, and most have {usual}, as "
                f"in {index[by_width[usual][0]].file}. Compute all alike, and keep other arrays out of features.path."
            )

    def _frame_seconds(self, entry: "StoredFeatures") -> float:
        if self.frame_rate:
            return 1 / self.frame_rate
        if not entry.frame_seconds:
            raise TandemError(f"{entry.file}: does not give its frame rate. Set it, as in features.frame_rate=100.")
        return entry.frame_seconds
