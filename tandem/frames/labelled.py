"""What a network learns from: stored frames, with a label for each frame, or the transcripts, or both."""

from typing import NamedTuple

import numpy as np

from tandem.frames.ragged import Ragged


class LabelledFrames(NamedTuple):
    """The frames of some utterances, and what is known of them."""

    frames: Ragged
    """Each utterance's ``[T, D]``."""
    targets: np.ndarray | None
    """The class of each row of ``frames``, or -1 for none: ``[sum of T]``. Without an alignment it is None."""
    seconds: list[float]
    """The length of each utterance."""
    tokens: list[list[int]] | None = None
    """The numbers of the phones of each transcript. They start from 1, which leaves 0 for CTC's blank."""
    texts: list[str] | None = None
    """Each transcript."""

    @property
    def labels(self) -> np.ndarray:
        """The ``targets``, for a network that cannot do without them."""
        assert self.targets is not None
        return self.targets

    @property
    def has_gaps(self) -> bool:
        """Whether some utterance has both frames with a class and frames without."""
        if self.targets is None:
            return False
        changes = 1 + np.flatnonzero(np.diff(self.targets >= 0))
        return not np.isin(changes, self.frames.offsets).all()


class TrainingData(NamedTuple):
    """The two sets of a network, and the sizes of its ends."""

    train: LabelledFrames
    validation: LabelledFrames
    dim: int
    """The dimension of a frame."""
    outputs: int
    """The number of classes."""
