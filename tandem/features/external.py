"""What stands in an exported model for features that another program computed."""

from torch import Tensor

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform


@persistent
class ComputedElsewhere(Transform):
    """Records that frames lie ``shift`` samples apart at ``sample_rate``, and refuses to compute them."""

    def __init__(self, sample_rate: int, shift: int) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.shift = shift

    def forward(self, waveform: Tensor) -> Tensor:
        raise TandemError(
            "This model reads features that another program computed, and cannot make them from audio. To decode "
            "more speech, add its features to features.path and run the training command with that test set."
        )
