"""Finding all of a corpus's problems, without training."""

import logging
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from lhotse.cut import Cut

from tandem.audio.files import narrowband_warning
from tandem.corpora.cuts import describe
from tandem.corpora.listing import LONGEST_UTTERANCE
from tandem.corpora.manifests import check_recordings
from tandem.corpora.recordings import listed_cuts
from tandem.errors import complain, gathering
from tandem.evaluation.references import plain_words
from tandem.lexicon.lexicon import NOT_WORDS, UNKNOWN, Lexicon
from tandem.steps.base import Runner
from tandem.steps.corpora import Corpus, ListedCorpus
from tandem.steps.language import Dictionary, Ngram

SECONDS_PER_PHONE = 0.03  # a phone of three states needs three frames of 10 ms
WINDOW_SECONDS = 0.025  # shorter audio gives no frame


class Said(NamedTuple):
    """What the checks need to know of an utterance. ``where`` is its file and line, or its set, for messages."""

    id: str
    speaker: str
    words: list[str]
    seconds: float | None
    """None if the audio is at fault."""
    where: str
    sample_rate: int | None


@dataclass
class Findings(logging.Handler):
    """``errors`` would stop a run. After ``warnings`` it would go on, and ``notes`` only describe."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        super().__init__(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        (self.warnings if record.levelno >= logging.WARNING else self.notes).append(record.getMessage())


def check_corpus(corpus: Corpus, runner: Runner) -> Findings:
    """Read the corpus, its lexicon and any language model's file, and gather all that is wrong with them."""
    findings = Findings()
    logger = logging.getLogger("tandem")
    sets = {}
    lexicon = None
    level = logger.level
    logger.addHandler(findings)
    logger.setLevel(logging.INFO)
    try:
        with gathering() as corpus_errors:
            sets = _read(corpus, runner)
            for name, part in sets.items():
                _check_ids(name, part)
            if not sets.get("train"):
                complain(f"data={corpus.kind} has no training utterances. Check the paths under data.")
        dictionary = Dictionary(corpus=corpus)
        with gathering() as lexicon_errors:
            training_words = [word for utterance in sets.get("train", ()) for word in utterance.words]
            lexicon = dictionary.lexicon(runner, training_words)
        with gathering() as lm_errors:
            if lexicon:
                Ngram(corpus=corpus, lexicon=dictionary).check_file(runner, lexicon)
    finally:
        logger.removeHandler(findings)
        logger.setLevel(level)
    findings.errors = list(dict.fromkeys(corpus_errors + lexicon_errors + lm_errors))
    findings.warnings += _narrowband(sets, corpus.sample_rate)
    findings.warnings += _shared_speakers(sets)
    if lexicon:
        findings.warnings += _against_lexicon(sets, lexicon)
    for name, part in sets.items():
        hours = sum(utterance.seconds or 0 for utterance in part) / 3600
        speakers = len({utterance.speaker for utterance in part})
        findings.notes.append(f"{name}: {len(part)} utterances, {speakers} speakers, {hours:.2f} hours")
    return findings


def _read(corpus: Corpus, runner: Runner) -> dict[str, list[Said]]:
    if not isinstance(corpus, ListedCorpus) or type(corpus).prepare is not ListedCorpus.prepare:
        with tempfile.TemporaryDirectory() as folder:
            corpus.fingerprint(runner)  # it refuses missing files and commands
            return {name: _read_cuts(name, cuts) for name, cuts in corpus.prepare(runner, Path(folder)).items()}
    sets: dict[str, list[Said]] = {}
    for name, part in corpus.listing(runner).items():
        cuts = listed_cuts(part, None, f"read {name}")
        sets[name] = []
        for listed in part:
            seconds = cuts[listed].duration if listed in cuts else None
            rate = cuts[listed].sampling_rate if listed in cuts else None
            where = listed.where or str(listed.audio)
            sets[name].append(Said(listed.id, listed.speaker, listed.text.split(), seconds, where, rate))
    return sets


def _read_cuts(name: str, cuts: list[Cut]) -> list[Said]:
    check_recordings(cuts)
    part = []
    for cut in cuts:
        if cut.duration > LONGEST_UTTERANCE:
            complain(f"{name} set: {cut.id} lasts over {LONGEST_UTTERANCE:.0f} s, the limit. List it in segments.")
        utterance = describe(cut)
        words = plain_words(utterance.words)
        part.append(Said(cut.id, utterance.speaker, words, cut.duration, f"{name} set", cut.sampling_rate))
    return part


def _narrowband(sets: dict[str, list[Said]], model_rate: int) -> list[str]:
    """A warning for each sample rate that is too low, at its first utterance."""
    first: dict[int, Said] = {}
    for said in (said for part in sets.values() for said in part):
        if said.sample_rate:
            first.setdefault(said.sample_rate, said)
    warnings = (narrowband_warning(f"{said.where}: {said.id}", rate, model_rate) for rate, said in first.items())
    return list(filter(None, warnings))


def _check_ids(name: str, part: list[Said]) -> None:
    first: dict[str, Said] = {}
    for said in part:
        if first.setdefault(said.id, said) is not said:
            complain(f"{said.where}: the id {said.id} is also at {first[said.id].where}. Give each its own.")


def _shared_speakers(sets: dict[str, list[Said]]) -> Iterator[str]:
    speakers = {name: {said.speaker: said for said in reversed(part)} for name, part in sets.items()}
    for one, other in combinations(sets, 2):
        if one.split("_")[0] != other.split("_")[0]:
            for speaker in sorted(speakers[one].keys() & speakers[other].keys()):
                yield (
                    f"{speakers[other][speaker].where}: the speaker {speaker} of {other} is also in {one} "
                    f"({speakers[one][speaker].where}), which flatters the error rate."
                )


def _against_lexicon(sets: dict[str, list[Said]], lexicon: Lexicon) -> Iterator[str]:
    unknown: dict[str, list[str]] = defaultdict(list)
    for name, said in ((name, said) for name, part in sets.items() for said in part):
        numbers = lexicon.encode(said.words)
        for word, number in zip(said.words, numbers):
            if number == UNKNOWN and word.lower() not in NOT_WORDS:
                unknown[word].append(said.where)
        fewest_phones = sum(min(map(len, lexicon.pronunciations[number])) for number in numbers)
        needed = SECONDS_PER_PHONE * fewest_phones
        if said.seconds is not None and said.seconds < max(needed, WINDOW_SECONDS):
            result = "it cannot be trained on" if name.startswith("train") else "it cannot be recognised"
            yield f"{said.where}: {said.id} lasts {said.seconds:.3f} s, too short for its transcript, so {result}."
        elif not said.words:
            yield f"{said.where}: {said.id} has an empty transcript, and counts as silence."
    for word, occurrences in sorted(unknown.items(), key=lambda pair: -len(pair[1])):
        times = f" ({len(occurrences)} times)" * (len(occurrences) > 1)
        yield f"{occurrences[0]}: the word {word} is not in the lexicon{times}."
