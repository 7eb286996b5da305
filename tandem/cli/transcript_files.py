"""The formats of ``tandem transcribe`` that have a file for each recording: subtitles, TextGrids and ELAN files."""

import glob
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tandem.audio.timed import Timed
from tandem.cli.inputs import Item
from tandem.corpora.folder import file_name
from tandem.corpora.listing import as_id
from tandem.export import elan
from tandem.export.output_folder import OutputFolder
from tandem.export.subtitles import Cue, Join, phrases, srt, vtt, with_time_to_read, wrapped
from tandem.export.timed_words import speaker_tiers, textgrid

if TYPE_CHECKING:
    from tandem.recognizer.recognizer import Recognition

Result = tuple[Item, "Recognition | None"]


@dataclass(frozen=True)
class TranscriptFiles:
    """Writes each recording's transcript.

    Args:
        suffix: That of the files, which tells their format.
        join: Writes words as a line, as the model does.
        output: Where the files go. Without it, they are printed.
    """

    suffix: str
    join: Join
    output: OutputFolder | None

    def check(self, items: Sequence[Item]) -> None:
        """Refuse now if a file that is in the way may not be replaced."""
        if self.output:
            self.output.check({glob.escape(self._name(item)) for item in items})

    def writing(self, results: Iterable[Result]) -> Iterator[Result]:
        """Pass the ``results`` on, and write the files at the end."""
        by_name = defaultdict(list)
        for item, result in results:
            if result:
                by_name[self._name(item)].append((item, result._replace(lattice=None)))
            yield item, result
        if self.output is None:
            print("".join(self._text(utterances, Path.cwd()) for utterances in by_name.values()), end="", flush=True)
        elif by_name:  # if all failed, an earlier result stays whole
            with self.output.writing() as folder:
                for name, utterances in by_name.items():
                    (folder / name).write_bytes(self._text(utterances, self.output.path).encode())

    def _name(self, item: Item) -> str:
        """That of the audio file if it stands for the recording, since players look for subtitles under it."""
        recording = item.place.recording
        return (
            item.file.stem if item.file and as_id(item.file.stem) == recording else file_name(recording)
        ) + self.suffix

    def _text(self, utterances: Sequence[tuple[Item, "Recognition"]], folder: Path) -> str:
        """The file of one recording's ``utterances``, which is to lie in ``folder``."""
        first, first_result = utterances[0]
        seconds = first.place.recording_seconds or first_result.silence.seconds
        spoken = [
            (item.tier, phrase)
            for item, result in utterances
            for phrase in phrases(item.place.on_recording(result.words), self.join)
        ]
        if self.suffix in (".srt", ".vtt"):
            has_voices = len({speaker for speaker, _ in spoken}) > 1
            cues = [
                Cue(phrase[0].start, phrase[-1].end, wrapped(phrase, self.join), speaker if has_voices else "")
                for speaker, phrase in spoken
            ]
            return (srt if self.suffix == ".srt" else vtt)(with_time_to_read(cues, seconds))
        turns = [(speaker, {"utterances": [self._as_one(phrase)], "words": phrase}) for speaker, phrase in spoken]
        tiers = speaker_tiers(turns) or {"utterances": [], "words": []}
        if self.suffix == ".eaf":
            return elan.elan(tiers, elan.new_document(first.file), folder, first.file).decode()
        return textgrid(tiers, seconds)

    def _as_one(self, phrase: Sequence[Timed]) -> Timed:
        return Timed(self.join(word.text for word in phrase), phrase[0].start, phrase[-1].end)
