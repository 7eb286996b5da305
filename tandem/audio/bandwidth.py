"""Warning of audio that lacks the upper frequencies which a model was trained on."""

import logging

import numpy as np

from tandem.audio.files import narrowband_warning

log = logging.getLogger(__name__)

TELEPHONE_RATE = 8000
BELOW_CUTOFF = (2500, 3400)  # Hz that a telephone passes
ABOVE_CUTOFF = (4500, 5500)  # Hz that no resampling from the telephone's rate fills
CLIFF_DB = 35.0  # between those two bands; in wide-band speech the difference stays well under this
WINDOW = 512  # samples
EXAMINED_SECONDS = 30


class BandwidthCheck:
    """Gives each warning once, for a model that works at ``model_rate``."""

    def __init__(self, model_rate: int) -> None:
        self.model_rate = model_rate
        self._warned: set[int | None] = set()

    def check_rate(self, name: str, rate: int) -> None:
        """Say so if the audio called ``name`` is resampled, whether up or down."""
        if rate == self.model_rate or rate in self._warned:
            return
        self._warned.add(rate)
        resampled = f"{name} is at {rate} Hz, and is resampled to the model's {self.model_rate} Hz."
        log.warning(narrowband_warning(name, rate, self.model_rate) or resampled)

    def check(self, name: str, samples: np.ndarray, rate: int) -> None:
        """Say so if ``samples`` ``[N]`` have a lower rate than the model's, or once had the telephone's."""
        if rate < self.model_rate:
            self.check_rate(name, rate)
        elif self.model_rate > 2 * ABOVE_CUTOFF[1] and None not in self._warned and is_narrowband(samples, rate):
            self._warned.add(None)
            log.warning(
                f"{name} is at {rate} Hz but has no sound above {TELEPHONE_RATE // 2} Hz, as if it had been "
                f"recorded at {TELEPHONE_RATE} Hz. Unless the model was trained on such audio, that can double the "
                f"errors. For such audio, train with data.sample_rate={TELEPHONE_RATE}."
            )


def is_narrowband(samples: np.ndarray, rate: int) -> bool:
    """Whether the mean spectrum of the start of ``samples`` ``[N]`` falls off a cliff above the telephone's band."""
    count = min(len(samples), EXAMINED_SECONDS * rate) // WINDOW
    if count * WINDOW < rate:  # under a second may be all vowels
        return False
    windows = samples[: count * WINDOW].reshape(count, WINDOW) * np.blackman(WINDOW)
    power = np.square(np.abs(np.fft.rfft(windows))).mean(0)
    hertz = np.fft.rfftfreq(WINDOW, 1 / rate)
    below, above = (power[(low <= hertz) & (hertz <= high)].mean() for low, high in (BELOW_CUTOFF, ABOVE_CUTOFF))
    return bool(below > above * 10 ** (CLIFF_DB / 10))
