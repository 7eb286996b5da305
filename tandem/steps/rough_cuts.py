"""Utterances to train a first model on, out of long recordings with whole transcripts."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from pydantic import PositiveFloat

from tandem.errors import TandemError, some
from tandem.steps.base import Runner
from tandem.steps.roles import DerivedData, Pronunciations

if TYPE_CHECKING:
    import numpy as np
    from lhotse.cut import Cut

    from tandem.lexicon.lexicon import Lexicon
    from tandem.training.cold_start import Document

log = logging.getLogger(__name__)

LONGEST_TRAINED_WHOLE = 60.0  # seconds. In a longer utterance, a flat start puts the words too far from their speech
LONGEST_BEGINNING = 600.0  # seconds of a recording that are searched, which take 400 MB
SHORTEST_BEGINNING = 240.0  # that is searched of a longer recording, however many there are
SAMPLE_RATE = 16000
WINDOW_MS = 25.0
CEPSTRA = 13


class RoughCuts(DerivedData):
    """The utterances of up to a minute as they are, and short ones out of the beginnings of the longer recordings.

    Those are found with no trained model, and serve to train a first one.

    Args:
        lexicon: Pronounces the transcripts.
        minutes: About the most speech that is searched. Of each recording, that is the first ten minutes at most.
    """

    kind: ClassVar[str] = "rough_cuts"
    lexicon: Pronunciations
    minutes: PositiveFloat = 40.0

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.corpora.cuts import describe, written_cut
        from tandem.training.cold_start import rough_utterances

        every_cut = runner.get(self.data).cuts()
        kept = [cut for cut in every_cut if cut.duration <= LONGEST_TRAINED_WHOLE]
        searched = self._searched(every_cut)
        if len(kept) == len(every_cut) or not searched:
            return kept
        lexicon = runner.get(self.lexicon)
        beginnings = [_beginning(cut, seconds) for cut, seconds in searched]
        documents = [_document(cut, *audio, lexicon) for (cut, _), audio in zip(searched, beginnings)]
        found = rough_utterances(documents, len(lexicon.phones))
        cut_out = []
        for number, ((cut, _), (samples, rate), utterances) in enumerate(zip(searched, beginnings, found)):
            if cut.duration <= LONGEST_TRAINED_WHOLE:  # it is kept whole, and only guided the search
                continue
            whole = describe(cut)
            for start, end, words in utterances:
                path = folder / f"rough-{number}-{words.start:06}-{round(1000 * start)}.flac"
                text = " ".join(whole.words[words.start : words.stop])
                part = samples[round(start * rate) : round(end * rate)]
                cut_out.append(written_cut(path, part, rate, whole.speaker, text))
        if not (cut_out or kept):
            raise TandemError(
                f"The transcripts of {some([cut.id for cut, _ in searched])} were not found in their speech, which "
                "takes some minutes of it. Check that each transcript starts and ends with its recording and lacks "
                "little, or add more recordings, or some short utterances."
            )
        minutes = sum(cut.duration for cut in cut_out) / 60
        log.info(f"{len(cut_out)} utterances of {minutes:.1f} minutes were found in the long recordings")
        return [*kept, *cut_out]

    def _searched(self, cuts: Sequence["Cut"]) -> list[tuple["Cut", float]]:
        """The cuts to search, each with its seconds. Short ones fill what the long ones leave, and guide the search."""
        from tandem.corpora.cuts import describe, seed_for

        usable = [cut for cut in cuts if cut.duration >= 1 and describe(cut).words]
        usable.sort(key=lambda cut: (cut.duration <= LONGEST_TRAINED_WHOLE, seed_for(cut.id)))
        num_long = sum(cut.duration > LONGEST_TRAINED_WHOLE for cut in usable)
        seconds_left = 60 * self.minutes
        each = min(max(seconds_left / max(num_long, 1), SHORTEST_BEGINNING), LONGEST_BEGINNING)
        searched = []
        for cut in usable:
            if seconds_left > 0:
                searched.append((cut, min(cut.duration, each)))
                seconds_left -= searched[-1][1]
        return searched


def _beginning(cut: "Cut", seconds: float) -> tuple["np.ndarray", int]:
    """The first ``seconds`` of ``cut`` as samples ``[N]``, and their rate. No more of a file is read."""
    import numpy as np

    from tandem.audio.channels import mono
    from tandem.audio.files import read_blocks
    from tandem.corpora.cuts import load_cut
    from tandem.corpora.recordings import file_that_is

    rate = cut.sampling_rate
    wanted = round(seconds * rate)
    if (path := file_that_is(cut)) is None:
        return load_cut(cut, rate).numpy()[:wanted].copy(), rate
    blocks = []
    for block, _ in read_blocks(path):
        blocks.append(mono(block, cut.id)[:wanted])
        wanted -= len(blocks[-1])
        if not wanted:
            break
    return np.concatenate(blocks), rate


def _document(cut: "Cut", samples: "np.ndarray", rate: int, lexicon: "Lexicon") -> "Document":
    """Each word has its first pronunciation. An unknown one has a garbage phone for each of its letters."""
    from tandem.audio.waveform import to_mono
    from tandem.corpora.cuts import describe
    from tandem.features.mfcc import FilterBank, Mfcc
    from tandem.features.spectrum import Spectrum
    from tandem.lexicon.lexicon import GARBAGE, UNKNOWN
    from tandem.training.cold_start import FRAME_SECONDS, Document

    front_end = Mfcc(FilterBank(Spectrum(SAMPLE_RATE, WINDOW_MS, 1000 * FRAME_SECONDS)), CEPSTRA)
    cepstra = front_end(to_mono(samples[:, None], rate, SAMPLE_RATE, cut.id)).numpy()
    words = describe(cut).words
    phones = [
        [GARBAGE] * len(word) if number == UNKNOWN else lexicon.pronunciations[number][0]
        for word, number in zip(words, lexicon.encode(words))
    ]
    return Document(cepstra, phones, share=min(len(samples) / rate / cut.duration, 1.0))
