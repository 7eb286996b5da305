"""Finding the silence that would upset a recogniser, from the waveform alone.

Means, variances, warp factors and an encoder's attention all take in every frame, and a model expects about the
share of pause that it was trained on. So surplus silence is cut out before any front end sees the audio::

    recording   000000......~~speech~~..........~~speech~~..0000      0 digital silence   . room tone or hiss
    shortened             ..~~speech~~..      ..~~speech~~..

Long pauses are found by their level, which is cheap. Whatever is audible in them, such as a distant speaker, is then
given back. An utterance with ordinary pauses is left exactly as it is. So is an occasional long pause of a speaker
whose other utterances outweigh it in the statistics.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tandem.audio.audible import audible_blocks
from tandem.audio.levels import BLOCK_SECONDS, block_length, block_levels, near, nearby, runs_of, without_peaks

DIGITAL_SECONDS = 0.1  # of equal samples; a gate or a coarse quantiser also leaves shorter runs inside words

# A block is quiet if it is steady, which speech however soft is not, and if it is also soft.
STEADY_DB = 8.0  # above the background
WINDOW_REACH = 10  # blocks on each side: speech does not hold one level for a second
SOFT_DB = 15.0  # below the loudest block: speech in loud noise is steady too
FAINT_DB = -50.0  # a steady level below this is soft even where nothing is louder
DISTANT_DB = 30.0  # below the loudest block, a faint sound need be less steady:
RUSTLE_DB = 15.0  # it may rise this far above the background

# Quiet blocks near other sounds stay: weak consonants hide there, and models expect some pause.
SPEECH_DB = 20.0  # below the loudest block, a sound is taken for speech only if `audible_blocks` says so
SPEECH_MARGIN_BLOCKS = 7
SOUND_MARGIN_BLOCKS = 2
SOFT_MARGIN_BLOCKS = 4
SOFT_PAUSE_REACH = 16  # up to twice as many blocks between two soft sounds stay: weak words hide there

# The other quiet blocks go if they pass any of these limits, which the pauses of read speech stay within.
HARMLESS_SHIFT_DB = 7.0  # of the mean level
HARMLESS_SHARE = 0.6  # of the recording
HARMLESS_SECONDS = 6.0
HARMLESS_EDGE_BLOCKS = 17  # at the start or the end: with the margin, 1.2 s
SHORTEST_BLOCKS = 10  # a recording with fewer may be one steady sound of speech

# Where there is a surplus, hiss that stands in for muted audio goes with no margin: it is unlike any real pause.
MUTED_BLOCKS = 8
MUTED_RANGE_DB = 3.0
MUTED_STEP_DB = 6.0  # below the recording's own pauses

# A speaker's long pauses stay if they are within both of these shares.
OCCASIONAL_UTTERANCES = 0.2  # that have any
OCCASIONAL_TIME = 0.12


class Silence(NamedTuple):
    """Masks ``[N]`` over the samples of a recording."""

    surplus: np.ndarray
    """What to leave out."""
    by_level: np.ndarray
    """The same before anything audible is given back. Store keys record how a set's cutting differs from this."""


def surplus_silence(samples: np.ndarray, rate: int, pauses_matter: Callable[[], bool] = lambda: True) -> np.ndarray:
    """Which of the ``samples`` ``[N]`` to leave out: a mask ``[N]``. The arguments are those of ``find_silence``."""
    return find_silence(samples, rate, pauses_matter).surplus


def find_silence(samples: np.ndarray, rate: int, pauses_matter: Callable[[], bool]) -> Silence:
    """Find the digital silence of a recording, and its long pauses.

    Args:
        samples: ``[N]``, in [-1, 1].
        rate: The sample rate in hertz.
        pauses_matter: Tells whether long pauses go too. It is asked only when there are some.
    """
    digital = _digital_silence(samples, rate)
    sounding = samples[~digital] if digital.any() else samples
    levels = block_levels(sounding, rate)
    pauses = _surplus_blocks(levels)
    if not (pauses.any() and pauses_matter()):
        return Silence(surplus=digital, by_level=digital)

    def with_digital(blocks: np.ndarray) -> np.ndarray:
        quiet = np.repeat(blocks, block_length(rate))
        mask = digital.copy()
        mask[~digital] = np.pad(quiet, (0, len(sounding) - len(quiet)), mode="edge")
        return mask

    inaudible = pauses & ~_soft_speech(audible_blocks(sounding, rate), levels)
    return Silence(surplus=with_digital(inaudible), by_level=with_digital(pauses))


def is_background(samples: np.ndarray, rate: int, loudest: float) -> bool:
    """Whether nothing is to be heard in ``samples`` ``[N]``, a piece of a recording with the ``loudest`` level."""
    levels = block_levels(samples, rate)
    is_quiet = len(levels) > 0 and bool(_quiet_blocks(levels, loudest).all())
    return is_quiet and not audible_blocks(samples, rate).any()


def pauses_are_occasional(utterances: Sequence[tuple[np.ndarray, int]]) -> bool:
    """Whether long pauses are too rare to matter in one speaker's ``utterances``, each samples ``[N]`` and a rate."""
    with_pauses = 0
    pause_seconds = 0.0
    seconds = 0.0
    for samples, rate in utterances:
        levels = block_levels(samples[~_digital_silence(samples, rate)], rate)
        blocks = _surplus_blocks(levels)
        with_pauses += int(blocks.any())
        pause_seconds += blocks.sum() * BLOCK_SECONDS
        seconds += len(levels) * BLOCK_SECONDS
        if with_pauses > OCCASIONAL_UTTERANCES * len(utterances):
            return False
    return pause_seconds <= OCCASIONAL_TIME * seconds


def _quiet_blocks(levels: np.ndarray, loudest: float) -> np.ndarray:
    """Which of the ``levels`` ``[B]`` hold only background, in a recording whose ``loudest`` level is given."""
    background = without_peaks(levels, WINDOW_REACH)
    steady_and_soft = (levels < background + STEADY_DB) & (levels < max(loudest - SOFT_DB, FAINT_DB))
    rustle = (levels < background + RUSTLE_DB) & (levels < min(loudest - DISTANT_DB, FAINT_DB))
    return steady_and_soft | rustle


def _loud_speech(levels: np.ndarray) -> np.ndarray:
    """Which of the ``levels`` ``[B]`` are no background, and near the loudest."""
    return ~_quiet_blocks(levels, levels.max()) & (levels > max(levels.max() - SPEECH_DB, FAINT_DB))


def _soft_speech(audible: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Which blocks to keep for the soft sounds among the ``audible`` ones ``[B]``, with their pauses and margins."""
    loud = _loud_speech(levels)
    soft = audible & ~near(loud, SPEECH_MARGIN_BLOCKS)  # loud speech has its margin, which its echo is not to widen
    # Beside muted hiss, the room tone around loud speech is audible too, and is no reason to keep that hiss.
    muted = _muted_blocks(levels)
    with_loud = np.zeros(len(levels), bool)
    for start, end in runs_of(~muted):
        with_loud[start:end] = loud[start:end].any()
    apart = soft & ~near(with_loud, SOUND_MARGIN_BLOCKS)
    return np.where(muted, _with_pauses(apart), _with_pauses(soft))


def _with_pauses(sounds: np.ndarray) -> np.ndarray:
    """The mask ``sounds`` ``[B]``, with the short pauses between them and a margin around them."""
    padded = np.pad(sounds, SOFT_PAUSE_REACH + 1)  # so that the recording's edge does not count as a sound
    bridged = ~near(~near(padded, SOFT_PAUSE_REACH), SOFT_PAUSE_REACH)[SOFT_PAUSE_REACH + 1 : -SOFT_PAUSE_REACH - 1]
    return near(bridged, SOFT_MARGIN_BLOCKS)


def _digital_silence(samples: np.ndarray, rate: int) -> np.ndarray:
    is_repeat = samples[1:] == samples[:-1]
    mask = np.zeros(len(samples), bool)
    if np.count_nonzero(is_repeat) < DIGITAL_SECONDS * rate - 1:
        return mask
    repeats = runs_of(is_repeat)
    for start, last in repeats[repeats[:, 1] - repeats[:, 0] >= DIGITAL_SECONDS * rate - 1]:
        mask[start : last + 1] = True
    return mask


def _surplus_blocks(levels: np.ndarray) -> np.ndarray:
    """Which of a recording's blocks, given their ``levels`` ``[B]``, to leave out."""
    none = np.zeros(len(levels), bool)
    if len(levels) < SHORTEST_BLOCKS:
        return none
    sound = ~_quiet_blocks(levels, levels.max())
    kept = near(_loud_speech(levels), SPEECH_MARGIN_BLOCKS) | near(sound, SOUND_MARGIN_BLOCKS)
    harmless = (
        kept[: HARMLESS_EDGE_BLOCKS + 1].any()
        and kept[-HARMLESS_EDGE_BLOCKS - 1 :].any()
        and (~kept).mean() <= HARMLESS_SHARE
        and (~kept).sum() * BLOCK_SECONDS <= HARMLESS_SECONDS
        and levels[kept].mean() - levels.mean() <= HARMLESS_SHIFT_DB
    )
    if harmless:
        return none
    muted = _muted_blocks(levels)
    if not muted.any():
        return ~kept
    muted[~muted] = _surplus_blocks(levels[~muted])
    return muted


def _muted_blocks(levels: np.ndarray) -> np.ndarray:
    """Which of the ``levels`` ``[B]`` lie in stretches of hiss far below the recording's own pauses."""
    muted = np.zeros(len(levels), bool)
    for start, end in runs_of(levels < levels.min() + MUTED_RANGE_DB):
        muted[start:end] = end - start >= MUTED_BLOCKS
    # Each of these is the loudest of three blocks, so that the closure of a stop does not pass for a pause.
    others = nearby(levels, 1).max(1)[~near(muted, 2)]
    pause_level = others.min(initial=np.inf)
    return muted & (levels.min() + MUTED_STEP_DB < pause_level < levels.max() - SPEECH_DB)
