"""The steps that were computed to choose an encoder's layer, kept so that the same audio is not encoded again."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from torch import Tensor

from tandem.frames.ragged import Ragged

EVERY_LAYER = "layers.bin"
DIGESTS = "waveforms.json"


class TrialSteps:
    """An encoder's steps in ``folder``, by layer. They are found by their waveform's samples, whatever its name."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write(self, encoded: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Write down pairs of a waveform ``[N]`` and its steps ``[S, layers * width]``, until ``keep`` is called."""
        digests = []

        def arrays() -> Iterable[np.ndarray]:
            for waveform, steps in encoded:
                digests.append(waveform_digest(waveform))
                yield steps.cpu().numpy()

        Ragged.write(self.folder / EVERY_LAYER, arrays())
        (self.folder / DIGESTS).write_text(json.dumps(digests))

    def keep(self, kept: Iterable[int], layers: Sequence[int]) -> None:
        """Of the ``layers`` that were written side by side, delete all but those ``kept``."""
        path = self.folder / EVERY_LAYER
        for layer in kept:
            columns = (np.hsplit(steps, len(layers))[layers.index(layer)] for steps in Ragged.read(path))
            Ragged.write(self._file(layer), columns)
        path.unlink()
        path.with_suffix(".json").unlink()

    def of_layer(self, layer: int) -> dict[str, np.ndarray]:
        """The steps ``[S, width]`` by ``waveform_digest``. There are none unless the layer was kept."""
        if not self._file(layer).exists():
            return {}
        digests = json.loads((self.folder / DIGESTS).read_text())
        return dict(zip(digests, Ragged.read(self._file(layer))))

    def _file(self, layer: int) -> Path:
        return self.folder / f"layer{layer}.bin"


def waveform_digest(waveform: Tensor) -> str:
    return hashlib.sha256(waveform.contiguous().numpy().data).hexdigest()
