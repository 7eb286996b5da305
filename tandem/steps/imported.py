"""Another aligner's phones as an alignment."""

import logging
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from tandem.errors import TandemError, all_at_once, complain, some
from tandem.steps.alignments import Shape, warn_of_too_few_frames
from tandem.steps.base import FilePath, Runner
from tandem.steps.corpora import OneOrMore
from tandem.steps.front_ends import Milliseconds
from tandem.steps.roles import Aligned, Data, Features, Pronunciations
from tandem.store.store import digest

if TYPE_CHECKING:
    from tandem.corpora.imported_phones import ImportedPhones
    from tandem.training.alignment import Alignment

log = logging.getLogger(__name__)


class Imported(Aligned):
    """The phones that Kaldi or the Montreal Forced Aligner found, at their times, as monophones.

    The states of a phone share its frames equally. An utterance that the aligner left out gets no labels.

    Args:
        path: One or more folders. One of Kaldi's has ``ali.*.gz``, ``final.mdl`` and ``phones.txt``. Any other has a
            TextGrid with a tier of phones for each recording.
        data: The utterances to label. Copies in noise or at other speeds take the phones of their originals.
        features: The stream whose frames are labelled. It need not have the aligner's frame shift.
        lexicon: Gives the phone set. Where the files do not mark the ends of words, its pronunciations do.
        topology: The HMM topology, which every system that grows from this alignment keeps.
        silence: The aligner's names for a pause, in any letter case.
        garbage: Its names for noise and for unknown words, in any letter case, unless the lexicon has such a phone.
        shift_ms: The time between the frames of Kaldi's alignments, in milliseconds.
        first_ms: The centre of the first of those frames. It is 5 for features with ``--snip-edges=false``.
        encoding: The encoding of text files that are not Unicode.
    """

    kind: ClassVar[str] = "imported"
    path: Annotated[tuple[FilePath, ...], OneOrMore] = Field(min_length=1)
    data: Data
    features: Features
    lexicon: Pronunciations
    topology: Shape = Shape()
    silence: Annotated[tuple[str, ...], OneOrMore] = ("sil", "sp", "<sil>", "<eps>", "<p:>")
    garbage: Annotated[tuple[str, ...], OneOrMore] = ("spn", "nsn", "lau", "<noise>", "<unk>")
    shift_ms: Milliseconds = 10.0
    first_ms: float = 12.5
    encoding: str | None = None

    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})
    read_in_part: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    @property
    def utterances(self) -> Data:
        return self.data

    @property
    def words(self) -> Pronunciations:
        return self.lexicon

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.corpora.imported_phones import files_of

        files = {file: file.relative_to(path).as_posix() for path in self.path for file in files_of(path)}
        return runner.store.content(list(files)), digest(list(files.values()))

    def reads(self, runner: Runner) -> Any:
        return runner.resolve(self.lexicon).used_by(runner, self.data)

    def build(self, runner: Runner) -> "Alignment":
        import numpy as np

        from tandem.hmm.hmm import Hmm
        from tandem.hmm.imported import imported_labels, word_ends
        from tandem.hmm.topology import Topology
        from tandem.training.alignment import Alignment

        lexicon = runner.get(self.lexicon)
        dataset = runner.get(self.data)
        found = self._found(runner)
        numbers = self._phone_numbers(runner, found)
        hmm = Hmm.untrained(lexicon.phones, Topology(**dict(self.topology)), clock=self.features.clock(runner))
        lengths = self.features.extract(runner, self.data).lengths.tolist()
        shortened = dataset.shortened()
        labels: list[np.ndarray | None] = [None] * len(lengths)
        too_short = []
        with all_at_once():
            for index, imported in found.items():
                utterance = dataset.utterances[index]
                phones = np.array([numbers[name] for name in imported.names])
                ends_word = imported.ends_word or word_ends(phones, lexicon.encode(utterance.words), lexicon)
                if ends_word is None:
                    complain(
                        f"{imported.file}: the phones of {utterance.id} are not those of its transcript. Give the "
                        "aligner's own lexicon as data.lexicon, and its transcripts."
                    )
                    continue
                _, timeline = shortened[index]
                starts = timeline.starts(hmm.clock.times(lengths[index])).searchsorted(imported.starts)
                labels[index] = imported_labels(phones, np.array(ends_word), starts, hmm, lengths[index])
                if labels[index] is None:
                    too_short.append(utterance.id)
        if too_short:
            warn_of_too_few_frames(self, too_short)
        return Alignment.of(hmm, labels, lengths)

    def _found(self, runner: Runner) -> dict[int, "ImportedPhones"]:
        """The phones of each utterance that has any, by its number."""
        from tandem.corpora.imported_phones import ImportedAlignments
        from tandem.hmm.clock import Clock

        dataset = runner.get(self.data)
        alignments = ImportedAlignments(self.path, Clock(self.first_ms / 1000, self.shift_ms / 1000), self.encoding)
        found = {}
        missing = []
        with all_at_once():
            for index, (utterance, cut) in enumerate(zip(dataset.utterances, dataset.cuts())):
                try:
                    if phones := alignments.phones(utterance, cut):
                        found[index] = phones
                    else:
                        missing.append(utterance.id)
                except TandemError as error:
                    complain(error)
        where = some([str(path) for path in self.path])
        if not found:
            raise TandemError(
                f"{where}: has no utterance of {self.data.name}, such as {some(missing, 3)}. Kaldi's archives need "
                "the corpus's ids, and TextGrids the names of its audio files."
            )
        if missing:
            log.warning(f"{where}: lacks {len(missing)} utterances, which get no labels: {some(missing)}.")
        return found

    def _phone_numbers(self, runner: Runner, found: dict[int, "ImportedPhones"]) -> dict[str, int | None]:
        """Our number for each of the aligner's phones."""
        from tandem.hmm.imported import phone_number

        lexicon = runner.get(self.lexicon)
        heard_in = {name: index for index, imported in found.items() for name in imported.names}
        numbers = {name: phone_number(name, lexicon, self.silence, self.garbage) for name in heard_in}
        if unknown := sorted(name for name, number in numbers.items() if number is None):
            index = heard_in[unknown[0]]
            raise TandemError(
                f"{found[index].file}: {runner.get(self.data).utterances[index].id} has a phone that the lexicon "
                f"lacks. All such phones are {some(unknown, 20)}. Give the aligner's own lexicon as data.lexicon, or "
                f"list them under the keys silence or garbage of {self.name}."
            )
        return numbers
