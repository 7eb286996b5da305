"""The speech of ``data.untranscribed``, alone and joined with the transcribed speech."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from tandem.errors import TandemError, some
from tandem.steps.base import FilePath, Runner
from tandem.steps.corpora import Corpus, Part
from tandem.steps.dataset import Data
from tandem.steps.decoded_audio import DECODER_VERSION
from tandem.steps.minutes import Minutes

if TYPE_CHECKING:
    from lhotse.cut import Cut

log = logging.getLogger(__name__)


class Untranscribed(Data):
    """Utterances that have no words."""

    @property
    def name(self) -> str:
        return "untranscribed"


class Recordings(Untranscribed):
    """The recordings below a folder, cut at pauses into pieces of 5 to 15 seconds. No transcript is read.

    Args:
        folder: Holds the recordings, which may have any length.
        corpus: A file that holds any of its dev or test speech is left out.
    """

    kind: ClassVar[str] = "untranscribed_recordings"
    folder: FilePath
    corpus: Corpus

    locations: ClassVar[frozenset[str]] = frozenset({"folder", "corpus"})

    def fingerprint(self, runner: Runner) -> Any:
        files, _ = self.files(runner)
        names = [str(path.relative_to(self.folder)) for path in files]
        return runner.store.content(files), names, self.corpus.cut_silence, DECODER_VERSION

    def files(self, runner: Runner) -> tuple[list[Path], list[Path]]:
        """The recordings that are used, and those that are not since they hold speech that is scored."""
        from tandem.corpora.untranscribed import audio_files, files_of

        files = audio_files(self.folder)
        scored_sets = [dataset for name, dataset in runner.get(self.corpus).items() if not name.startswith("train")]
        scored_files = files_of([cut for dataset in scored_sets for cut in dataset.cuts()])
        used = [path for path in files if path.resolve() not in scored_files]
        return used, [path for path in files if path.resolve() in scored_files]

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.corpora.untranscribed import cut_at_pauses

        used, scored = self.files(runner)
        if scored:
            log.warning(
                f"data.untranscribed: {len(scored)} recordings hold dev or test speech, and are not used: "
                f"{some(list(map(str, scored)))}"
            )
        cuts = cut_at_pauses(used, folder, self.corpus.cut_silence)
        if not cuts:
            raise TandemError(f"data.untranscribed: {self.folder} holds no speech to train on. Give another folder.")
        return cuts


class Rest(Untranscribed):
    """The utterances that ``data.train_minutes`` leaves out, without their words.

    Args:
        whole: The whole training set.
        taken: The part of it that is trained on with its transcripts.
    """

    kind: ClassVar[str] = "untranscribed_rest"
    whole: Data
    taken: Data

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.corpora.untranscribed import without_words

        taken = {utterance.id for utterance in runner.get(self.taken).utterances}
        cuts = [without_words(cut) for cut in runner.get(self.whole).cuts() if cut.id not in taken]
        if not cuts:
            raise TandemError("data.untranscribed=rest: data.train_minutes leaves no speech out. Lower it.")
        return cuts


class Joined(Data):
    """Transcribed and untranscribed utterances as one set. Each has the frames that it has in its own set.

    Args:
        transcribed: The utterances that have words.
        untranscribed: Those that have none, whose ids and speakers are others.
    """

    kind: ClassVar[str] = "joined"
    transcribed: Data
    untranscribed: Data

    @property
    def name(self) -> str:
        return "all speech"

    @property
    def joined_sets(self) -> Sequence[Data]:
        return [self.transcribed, self.untranscribed]

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        return [cut for data in self.joined_sets for cut in runner.get(data).cuts()]


def untranscribed_speech(corpus: Corpus, runner: Runner) -> Data:
    """The step that gives the utterances of ``corpus.untranscribed``, which must be set."""
    speech: Data
    if isinstance(corpus.untranscribed, Path):
        speech = Recordings(folder=corpus.untranscribed, corpus=corpus)
    else:
        speech = Rest(whole=Part(corpus=corpus, set="train"), taken=corpus.transcribed(runner))
    if corpus.untranscribed_minutes:
        return Minutes(data=speech, minutes=corpus.untranscribed_minutes, at_most=True)
    return speech


def transcribed_part(data: Data) -> Data:
    """``data`` without any untranscribed speech that was joined to it."""
    return data.transcribed if isinstance(data, Joined) else data
