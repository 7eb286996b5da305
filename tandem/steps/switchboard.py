"""Switchboard, with Eval2000 as its test set."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveFloat

from tandem.errors import TandemError
from tandem.steps.base import FilePath, Runner
from tandem.steps.corpora import Corpus, Entries

if TYPE_CHECKING:
    from tandem.corpora.splits import Sets


class Switchboard(Corpus):
    """Switchboard, with Eval2000 (Hub5'00) as its test set.

    Args:
        root: The folder that holds ``LDC97S62``, ``swb_ms98_transcriptions`` and the two folders of Eval2000.
        audio: The folder of the training audio, if it is not ``LDC97S62`` under ``root``.
        transcripts: The folder of the transcripts and their dictionary, if it is not ``swb_ms98_transcriptions`` under
            ``root``.
        eval2000: The folder that holds Eval2000's audio and references, if it is not ``root``.
        hours: Train on the first so many hours of what dev leaves. ``null`` takes all.
        dev_hours: The dev set is the last so many hours, in whole conversations.
    """

    kind: ClassVar[str] = "switchboard"
    root: FilePath
    audio: FilePath | None = None
    transcripts: FilePath | None = None
    eval2000: FilePath | None = None
    hours: PositiveFloat | None = 33.0
    dev_hours: PositiveFloat = 2.0

    def folders(self) -> tuple[Path, Path, Path]:
        """The folders of the audio, the transcripts and Eval2000."""
        audio = self.audio or self.root / "LDC97S62"
        transcripts = self.transcripts or self.root / "swb_ms98_transcriptions"
        eval2000 = self.eval2000 or self.root
        for key, folder in {"audio": audio, "transcripts": transcripts, "eval2000": eval2000}.items():
            if not folder.is_dir():
                raise TandemError(f"{folder}: there is no such folder. Check data.root, or set data.{key}.")
        return audio, transcripts, eval2000

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.corpora.eval2000 import find_eval2000
        from tandem.corpora.switchboard import training_files

        audio, transcripts, eval2000 = self.folders()
        test = find_eval2000(eval2000)
        references = list(filter(None, (test.stm, test.glm))) if test.stm else test.texts
        return [runner.store.content(paths) for paths in (*training_files(audio, transcripts), test.audio, references)]

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.eval2000 import find_eval2000
        from tandem.corpora.switchboard import prepare

        audio, transcripts, eval2000 = self.folders()
        return prepare(audio, transcripts, find_eval2000(eval2000), self.hours, self.dev_hours)

    def own_lexicon(self, runner: Runner) -> Entries | None:
        from tandem.corpora.switchboard import normalise
        from tandem.formats.text import read_lines

        path = self.folders()[1] / "sw-ms98-dict.text"
        if not path.is_file():
            return None
        entries: Entries = {}
        for _, line in read_lines(path):
            word, *phones = line.lower().split()
            if phones and not word.startswith(("#", "file:")) and normalise(word):
                entries.setdefault(normalise(word), []).append(phones)
        return entries


def as_scored(corpus: Corpus, set_name: str, hypotheses: Sequence[list[str]]) -> Sequence[Sequence[str]]:
    """The words that are scored for each hypothesis of a set. Those of Eval2000 go through NIST's filter first."""
    if not isinstance(corpus, Switchboard) or not set_name.startswith("test"):
        return hypotheses
    from tandem.corpora.eval2000 import find_eval2000
    from tandem.evaluation.wer import Hub5Words
    from tandem.transcripts.glm import Glm, filter_text

    files = find_eval2000(corpus.folders()[2])
    if not files.stm:
        return hypotheses
    glm = Glm(files.glm, "hypothesis") if files.glm else None
    return [Hub5Words(glm.apply(words) if glm else filter_text(" ".join(words))) for words in hypotheses]
