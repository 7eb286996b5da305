"""What the commands that use an exported model work on: audio files or a corpus, speaker by speaker."""

import os
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tandem.audio.timed import Place
from tandem.cli.options import Request
from tandem.corpora.listing import LONGEST_UTTERANCE, as_id
from tandem.errors import TandemError
from tandem.formats.text import read_lines

if TYPE_CHECKING:
    from lhotse.cut import Cut

    from tandem.corpora.splits import Sets
    from tandem.recognizer.recognizer import Recognizer


class Item(NamedTuple):
    """One utterance to work on. Calling ``audio`` gives its recording, as a ``Recognizer`` takes it."""

    name: str
    """As the user knows it: the path, or the corpus's id."""
    id: str
    speaker: str
    """Items with the same one are normalised together."""
    audio: Callable[[], Any]
    place: Place
    words: list[str] | None = None
    tier: str = ""
    """Who speaks, as the corpus or the transcript says."""
    file: Path | None = None
    """The user's audio file, if there is one."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """For copies of audio and the like, which last as long as the command."""
    with tempfile.TemporaryDirectory(prefix="tandem-") as folder:
        yield Path(folder).resolve()


def read_sets(request: Request, names: Sequence[str], recognizer: "Recognizer", scratch: Path) -> "Sets":
    """The sets ``names`` of the request's corpus, or without any those that the command usually takes."""
    from tandem.corpora.cuts import describe
    from tandem.pipeline.corpus_sets import choose_sets

    job = request.job
    options = request.options
    assert job
    corpus = job.data.replace(encoding=options.encoding, lexicon=options.lexicon)
    sets = choose_sets(corpus, names, options.usual_set, scratch, job.store if job.store.is_dir() else None)
    snrs = {snr if isinstance(snr, str) else f"{snr:g}" for snr in options.snrs or ()}
    for name, cuts in sets.items():
        sets[name] = [cut for cut in cuts if describe(cut).condition.get("snr") in snrs] or cuts
        for cut in cuts:
            recognizer.bandwidth.check_rate(f"The utterance {cut.id}", cut.sampling_rate)
    return sets


def read_items(request: Request, recognizer: "Recognizer", scratch: Path, need_ids: bool = True) -> list[Item]:
    """The utterances of the request's corpus, or one for each of its files.

    Args:
        request: The command line.
        recognizer: The model, which warns of a corpus at another sample rate.
        scratch: A folder for copies of audio. The items are good for as long as it exists.
        need_ids: Whether to refuse two files that would have the same id.
    """
    options = request.options
    if request.has_corpus:
        items = _corpus_items(read_sets(request, options.sets or (), recognizer, scratch))
    elif request.files:
        items = _file_items(request.files, need_ids)
    else:
        request.parser.error("give audio files, or a corpus: data=... data.root=...")
    if options.one_speaker:
        return [item._replace(speaker="all") for item in items]
    return _with_speakers(items, options.speakers, options.encoding) if options.speakers else items


def cut_item(cut: "Cut") -> Item:
    from lhotse import MonoCut, MultiCut

    from tandem.corpora.cuts import describe, load_cut
    from tandem.corpora.recordings import file_that_is, original_file

    def audio() -> Any:
        if cut.duration > LONGEST_UTTERANCE and (path := file_that_is(cut)):
            return path  # which is read in pieces
        samples = load_cut(cut, cut.sampling_rate).numpy()
        return {"array": samples, "sampling_rate": cut.sampling_rate, "path": cut.id}  # messages name it by its path

    utterance = describe(cut)
    tier = "" if utterance.speaker == cut.id else utterance.speaker  # an unnamed speaker goes by the utterance's id
    file = original_file(cut.recording) if isinstance(cut, MonoCut | MultiCut) else None
    return Item(cut.id, as_id(cut.id), utterance.speaker, audio, cut_place(cut), utterance.words, tier, file)


def cut_place(cut: "Cut") -> Place:
    """Where ``cut`` lies in its recording. A mixture, such as speech in noise, is a recording of its own."""
    from lhotse import MonoCut, MultiCut

    if not isinstance(cut, MonoCut | MultiCut):
        return Place(as_id(cut.id))
    channel = cut.channel if isinstance(cut.channel, int) else cut.channel[0]
    return Place(as_id(cut.recording.id), channel, cut.start, cut.recording.duration)


class Outcomes:
    """Runs a method of the recogniser over items, and reports each failure without losing the rest."""

    def __init__(self) -> None:
        self.failed = False

    def fail(self, error: object) -> None:
        print(f"tandem: {error}", file=sys.stderr)
        self.failed = True

    def of(
        self, items: Sequence[Item], method: Callable[[Sequence[Any], list[Item]], Any], threaded: bool = False
    ) -> Iterator[tuple[Item, Any]]:
        """Yield each item with its result, or with None if it failed.

        Args:
            items: They are taken speaker by speaker, so that a thread has only one's audio in memory.
            method: Takes a speaker's audio and items, and gives a result or a ``TandemError`` for each.
            threaded: Whether each thread takes a speaker of its own, if there are speakers for all. Otherwise they come
                in turn, and ``method`` can use all the threads.
        """
        import torch

        from tandem.runtime.threads import Lazy, thread_map

        def results_of(group: list[Item]) -> Iterable[tuple[Item, Any]]:
            return zip(group, method(Lazy(partial(_audio, group), range(len(group))), group))

        speakers: dict[str, list[Item]] = {}
        for item in items:
            speakers.setdefault(item.speaker, []).append(item)
        groups = list(speakers.values())
        by_speaker: Iterable[Iterable[tuple[Item, Any]]] = map(results_of, groups)
        if threaded and len(groups) >= torch.get_num_threads() > 1:
            by_speaker = thread_map(lambda group: list(results_of(group)), groups, "speakers")
        for item, result in chain.from_iterable(by_speaker):
            if failed := isinstance(result, TandemError):
                self.fail(result if item.name in str(result) else f"{item.name}: {result}")
            yield item, None if failed else result

    def finish(self) -> None:
        """End the program with status 1 if anything failed."""
        if self.failed:
            sys.exit(1)


def _audio(items: list[Item], index: int) -> Any:
    return items[index].audio()


def _file_items(paths: Sequence[str], need_ids: bool) -> list[Item]:
    """A file's id is its stem or, if two stems are alike, its path below the folder that all share."""
    ids = [as_id(Path(path).stem) for path in paths]
    if len(set(ids)) < len(ids):
        common = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
        ids = [as_id(os.path.relpath(path, common).replace(os.sep, "-")) for path in paths]
    if need_ids and (twice := [name for name, count in Counter(ids).items() if count > 1]):
        raise TandemError(f"Two files would both be called {twice[0]} in the output. Give each once, or rename one.")
    return [
        Item(path, name, str(index), path.__str__, Place(name), file=Path(path))
        for index, (path, name) in enumerate(zip(paths, ids))
    ]


def _corpus_items(sets: "Sets") -> list[Item]:
    """If sets share an id for different things, every id starts with the name of its set."""
    pairs = [(name, cut_item(cut)) for name, cuts in sets.items() for cut in cuts]
    items = [item for _, item in pairs]
    recordings = {(item.place.recording, item.place.recording_seconds) for item in items}
    ids_are_distinct = len({item.id for item in items}) == len(items)
    recordings_are_distinct = len(dict(recordings)) == len(recordings)
    if (ids_are_distinct and recordings_are_distinct) or len(sets) == 1:
        return items
    return [
        item._replace(
            name=f"{name}-{item.name}",
            id=f"{name}-{item.id}",
            speaker=f"{name}-{item.speaker}",
            place=item.place._replace(recording=f"{name}-{item.place.recording}"),
        )
        for name, item in pairs
    ]


def _read_speakers(table: Path, encoding: str | None) -> dict[str, str]:
    """Each file's speaker, by the file's name as an id. Spaces delimit only if no other mark is on every line."""
    lines = list(read_lines(table, encoding))
    delimiter = next((mark for mark in "\t;," if all(mark in line for _, line in lines)), None)
    speakers: dict[str, str] = {}
    for number, line in lines:
        fields = [re.sub(r'^"(.*)"$', r"\1", field.strip()) for field in line.rsplit(delimiter, maxsplit=1)]
        if len(fields) < 2 or not all(fields):
            raise TandemError(f"{table}, line {number}: expected a file's path or stem, then its speaker. Correct it.")
        name, speaker = fields
        if speakers.setdefault(as_id(name), speaker) != speaker:
            raise TandemError(f"{table}, line {number}: {name} already has another speaker. Remove one line.")
    return speakers


def _with_speakers(items: Sequence[Item], table: Path, encoding: str | None) -> list[Item]:
    known = _read_speakers(table, encoding)
    assigned = []
    for item in items:
        keys = map(as_id, (item.name, Path(item.name).name, Path(item.name).stem))
        if (speaker := next((known[key] for key in keys if key in known), None)) is None:
            raise TandemError(f"{table}: has no line for {item.name}. Add its path or stem, then its speaker.")
        assigned.append(item._replace(speaker=speaker))
    return assigned
