"""What ``align``, ``segment`` and ``adapt`` share: utterances with their transcripts, and warnings about those."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tandem.cli.inputs import Item, Outcomes, cut_item, read_items
from tandem.cli.options import Request
from tandem.corpora.folder import segments_beside
from tandem.errors import SHOWN, TandemError, gathering, some
from tandem.evaluation.references import plain_words
from tandem.transcripts.words import transcript_words

if TYPE_CHECKING:
    from tandem.lexicon.lexicon import Lexicon
    from tandem.recognizer.aligning import Aligned, RecordingAligner
    from tandem.recognizer.recognizer import Recognizer

log = logging.getLogger(__name__)


class AligningModel(NamedTuple):
    """The ``recognizer`` that aligns, and the ``lexicon`` with the user's changes."""

    recognizer: "Recognizer"
    lexicon: "Lexicon"


def load_to_align(request: Request) -> AligningModel:
    language = request.language
    recognizer = request.load()
    lexicon = language.aligning_lexicon(recognizer.lexicon)
    if language.graph_source or language.graph_ngrams:
        recognizer = request.for_features(recognizer, "The language model")
    return AligningModel(recognizer, lexicon)


def transcribed_items(
    request: Request, recognizer: "Recognizer", lexicon: "Lexicon", scratch: Path, outcomes: Outcomes
) -> list[Item]:
    """The request's utterances, with their words. A file gives those of the transcript beside it.

    Args:
        request: The command line.
        recognizer: The model, which warns of a corpus at another sample rate.
        lexicon: Transcripts are put into the forms of its words.
        scratch: A folder for copies of audio.
        outcomes: It is told of each file whose transcript or segments cannot be read.
    """
    items = read_items(request, recognizer, scratch)
    if (text := getattr(request.options, "text", None)) is not None:
        if request.has_corpus or len(items) > 1:
            request.parser.error("--text goes with a single file")
        return [items[0]._replace(words=transcript_words(text, lexicon.knows, marks=lexicon.marks))]
    if request.has_corpus:
        return [item._replace(words=plain_words(item.words or [])) for item in items]
    utterances = []
    for number, item in enumerate(items):
        with gathering() as problems:
            utterances += _utterances_of(item, request, lexicon, scratch / f"copies-{number}")
        for problem in problems:
            outcomes.fail(problem)
    return utterances


def own_lexicon(request: Request) -> Path | None:
    """The ``lexicon.txt`` at the root of the corpus, if there is one."""
    root = getattr(request.job.data, "root", None) if request.job and request.has_corpus else None
    return root / "lexicon.txt" if root and (root / "lexicon.txt").is_file() else None


def report_words(aligner: "RecordingAligner", aligned: Sequence[tuple[Item, "Aligned"]]) -> None:
    """Warn of the words that the lexicon lacked."""
    if guessed := sorted({word.text for _, result in aligned for word in result.words} & set(aligner.guessed)):
        log.info(f"{len(guessed)} words are not in the lexicon, and are pronounced by its rule: {some(guessed)}")
    _warn_of_each(
        [
            f"{item.name}: these words are not in the lexicon, and are aligned as garbage: {some(result.unknown)}. "
            "Their own times are rough, and there is no reliable boundary between neighbouring ones. "
            "Write numbers in words."
            for item, result in aligned
            if result.unknown
        ],
        "have unknown words. --words FILE adds words",
    )


def report_doubts(aligned: Sequence[tuple[Item, "Aligned"]]) -> list[list[str]]:
    """Warn of the worst alignments, and return the reasons to doubt each one."""
    from tandem.recognizer.aligning import doubts
    from tandem.search.transcript_check import least_usual_score

    least_score = least_usual_score([result.score for _, result in aligned])
    reasons = [doubts(result, least_score) for _, result in aligned]
    worst_first = sorted(zip(aligned, reasons), key=lambda pair: pair[0][1].score)
    _warn_of_each(
        [f"{item.name}: {', and '.join(why)}. Check the transcript." for (item, _), why in worst_first if why],
        "are doubtful too. `tandem align -o DIR` lists all in scores.csv",
    )
    return reasons


def _warn_of_each(messages: Sequence[str], of_the_rest: str) -> None:
    for message in messages[:SHOWN]:
        log.warning(message)
    if len(messages) > SHOWN:
        log.warning(f"{len(messages) - SHOWN} more utterances {of_the_rest}.")


def _utterances_of(file: Item, request: Request, lexicon: "Lexicon", copies: Path) -> list[Item]:
    from tandem.corpora.recordings import listed_cuts

    segments = segments_beside(Path(file.name), request.options.encoding, getattr(request.options, "tiers", ()))
    if not segments:
        raise TandemError(f"{file.name}: its transcript has no stretch of speech. Write one in it.")
    transcripts = [transcript_words(segment.text, lexicon.knows, segment.where, lexicon.marks) for segment in segments]
    if [(segment.start, segment.end, segment.channel) for segment in segments] == [(0, None, None)]:
        return [file._replace(words=transcripts[0])]
    cuts = listed_cuts(segments, copies, file.id)
    pooled = request.options.one_speaker or request.options.speakers
    utterances = []
    for segment, words in zip(segments, transcripts):
        if segment in cuts:
            item = cut_item(cuts[segment])
            utterances.append(
                item._replace(
                    name=f"{file.name} at {segment.start:g} s",
                    id=file.id + segment.id.removeprefix(segment.recording),
                    speaker=file.speaker if pooled else f"{file.speaker} {segment.speaker}",
                    place=item.place._replace(recording=file.id),
                    words=words,
                    tier=segment.speaker,
                )
            )
    return utterances
