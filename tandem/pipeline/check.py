"""Finding all of a corpus's problems, without training."""

import logging
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from lhotse.cut import Cut

from tandem.audio.files import narrowband_warning
from tandem.corpora.copies import Speech
from tandem.corpora.cuts import describe
from tandem.corpora.listing import LONGEST_UTTERANCE
from tandem.corpora.manifest_checks import check_recordings
from tandem.corpora.recordings import listed_cuts
from tandem.corpora.splits import speech_of, warn_of_trained_speech
from tandem.errors import Problem, TandemError, all_at_once, complain, gathering, visible
from tandem.evaluation.references import plain_words
from tandem.lexicon.coverage import Coverage, choose_vocabulary
from tandem.lexicon.lexicon import NOT_WORDS, UNKNOWN, Lexicon
from tandem.lexicon.pieces import is_spelt_in_letters
from tandem.pipeline.rounds import check_untranscribed
from tandem.steps.base import Runner
from tandem.steps.corpora import Corpus, ListedCorpus
from tandem.steps.language import Dictionary, Ngram
from tandem.steps.pool import Pool
from tandem.steps.vocabulary import arpa_of

log = logging.getLogger(__name__)

SECONDS_PER_PHONE = 0.03  # a phone of three states needs three frames of 10 ms
WINDOW_SECONDS = 0.025  # shorter audio gives no frame
RUNNER_LOG = "tandem.pipeline.runner"  # which tells of steps, and not of the corpus


class Said(NamedTuple):
    """What the checks need to know of an utterance. ``where`` is its file and line, or its set, for messages."""

    speech: Speech
    words: list[str]
    seconds: float | None
    """None if the audio is at fault."""
    where: str
    sample_rate: int | None

    @property
    def id(self) -> str:
        return self.speech.id

    @property
    def speaker(self) -> str:
        return self.speech.speaker


@dataclass
class Findings(logging.Handler):
    """``errors`` would stop a run. After ``warnings`` it would go on, and ``notes`` only describe."""

    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        super().__init__(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "recalled") or record.funcName == all_at_once.__name__:
            return  # what a step says of a pool's corpus has been found already, and in full
        if record.levelno >= logging.WARNING:
            self.warnings.append(Problem.of(record.getMessage(), (record.pathname, record.lineno)))
        elif record.name != RUNNER_LOG:
            self.notes.append(record.getMessage())


def check_corpus(corpus: Corpus, runner: Runner) -> Findings:
    """Read the corpus, its lexicon and any language model's file, and gather all that is wrong with them."""
    findings = Findings()
    logger = logging.getLogger("tandem")
    level = logger.level
    logger.addHandler(findings)
    logger.setLevel(logging.INFO)
    try:
        findings.errors = _check(corpus, runner)
    finally:
        logger.removeHandler(findings)
        logger.setLevel(level)
    findings.errors = list(dict.fromkeys(findings.errors))
    findings.warnings = list(dict.fromkeys(findings.warnings))
    findings.notes = list(dict.fromkeys(findings.notes))
    return findings


def _check(corpus: Corpus, runner: Runner) -> list[Problem]:
    """Return the errors, and log the warnings and the notes."""
    if isinstance(corpus, Pool):  # it can be read only if each of its corpora can
        with gathering() as member_errors:
            for member in corpus.members().values():
                _checked_sets(member, runner)
        if member_errors:
            return member_errors
        try:
            for data in corpus.member_sets(runner).values():  # not while gathering, since the store keeps them
                runner.folder(data)
        except TandemError as error:
            return [Problem.of(error, (__file__, None))]
    sets: dict[str, list[Said]] = {}
    lexicon = None
    with gathering() as corpus_errors:
        sets = _checked_sets(corpus, runner)
    dictionary = Dictionary(corpus=corpus)
    with gathering() as lexicon_errors:
        training_words = [word for utterance in sets.get("train", ()) for word in utterance.words]
        lexicon = dictionary.lexicon(runner, training_words)
    has_pieces = False
    with gathering() as lm_errors:
        if lexicon:
            text_words = Ngram(corpus=corpus, lexicon=dictionary).check_file(runner, lexicon)
            has_pieces = _judge_vocabulary(corpus, runner, sets, lexicon, text_words)
    warn_of_trained_speech({name: [said.speech for said in part] for name, part in sets.items()}, corpus.title)
    _warn_of_narrowband(sets, corpus.sample_rate)
    _warn_of_shared_speakers(sets)
    if lexicon:
        _compare_with_lexicon(sets, lexicon, has_pieces)
    for name, part in sets.items():
        hours = sum(utterance.seconds or 0 for utterance in part) / 3600
        speakers = len({utterance.speaker for utterance in part})
        log.info(f"{name}: {len(part)} utterances, {speakers} speakers, {hours:.2f} hours")
    if errors := corpus_errors + lexicon_errors + lm_errors:
        return errors
    try:
        check_untranscribed(corpus, runner)  # not while gathering, since the store keeps what it reads
    except TandemError as error:
        return [Problem.of(line, (__file__, None)) for line in str(error).splitlines()]
    return []


def _checked_sets(corpus: Corpus, runner: Runner) -> dict[str, list[Said]]:
    sets = _read(corpus, runner)
    if corpus.train_only:
        sets = {name: part for name, part in sets.items() if name.startswith("train")}
    for name, part in sets.items():
        _check_ids(name, part)
    if not sets.get("train"):
        complain(f"{corpus.title} has no training utterances. Check the paths under data.")
    return sets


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
            sets[name].append(Said(listed.speech(), listed.text.split(), seconds, where, rate))
    return sets


def _read_cuts(name: str, cuts: list[Cut]) -> list[Said]:
    check_recordings(cuts)
    part = []
    for cut in cuts:
        if cut.duration > LONGEST_UTTERANCE:
            complain(f"{name} set: {cut.id} lasts over {LONGEST_UTTERANCE:.0f} s, the limit. List it in segments.")
        words = plain_words(describe(cut).words)
        part.append(Said(speech_of(cut), words, cut.duration, f"{name} set", cut.sampling_rate))
    return part


def _warn_of_narrowband(sets: dict[str, list[Said]], model_rate: int) -> None:
    """A warning for each sample rate that is too low, at its first utterance."""
    first: dict[int, Said] = {}
    for said in (said for part in sets.values() for said in part):
        if said.sample_rate:
            first.setdefault(said.sample_rate, said)
    for rate, said in first.items():
        if warning := narrowband_warning(f"{said.where}: {said.id}", rate, model_rate):
            log.warning(warning)


def _check_ids(name: str, part: list[Said]) -> None:
    first: dict[str, Said] = {}
    for said in part:
        if first.setdefault(said.id, said) is not said:
            complain(f"{said.where}: the id {said.id} is also at {first[said.id].where}. Give each its own.")


def _warn_of_shared_speakers(sets: dict[str, list[Said]]) -> None:
    speakers = {name: {said.speaker: said for said in reversed(part)} for name, part in sets.items()}
    for one, other in combinations(sets, 2):
        if one.split("_")[0] != other.split("_")[0]:
            for speaker in sorted(speakers[one].keys() & speakers[other].keys()):
                log.warning(
                    f"{speakers[other][speaker].where}: the speaker {speaker} of {other} is also in {one} "
                    f"({speakers[one][speaker].where}), which flatters the error rate."
                )


def _judge_vocabulary(
    corpus: Corpus, runner: Runner, sets: dict[str, list[Said]], lexicon: Lexicon, text_words: list[str]
) -> bool:
    """Log the share of unknown words and what a run will do about it. Returns whether it will use word pieces."""
    of_text = {word.casefold() for word in text_words}
    training = [word for said in sets.get("train", ()) for word in said.words]
    counts = Counter(word.casefold() for word in training)
    is_of_transcripts = not (corpus.lexicon or corpus.own_lexicon(runner) or arpa_of(runner, corpus))
    name = next((name for name in ("dev", "test") if sets.get(name)), None)
    if name:
        words = [word for said in sets[name] for word in said.words]
        coverage = Coverage.of(words, lambda word: lexicon.knows(word) or word.casefold() in of_text)
    elif is_of_transcripts and not corpus.lm_text:
        # Good and Turing's estimate: a word that occurs once would be unknown if its utterance were held out.
        name = "train, if each is held out in turn,"
        coverage = Coverage.of(training, lambda word: counts[word.casefold()] > 1)
    else:
        log.info("The share of unknown words is not measured, since there is no dev or test set yet. A run gives it.")
        return corpus.vocabulary == "pieces"
    choice = choose_vocabulary(corpus.vocabulary, coverage, is_spelt_in_letters(lexicon), arpa_of(runner, corpus))
    caveat = " More will be unknown, since this counts all of train and not data.train_minutes."
    sentence = coverage.sentence(name) + (caveat if corpus.train_minutes and is_of_transcripts else "")
    log.log(logging.WARNING if choice.warns else logging.INFO, f"{sentence} {choice.reason}")
    return choice.pieces


def _compare_with_lexicon(sets: dict[str, list[Said]], lexicon: Lexicon, has_pieces: bool) -> None:
    """Where word pieces will write them, the unknown words of dev and test are no problem."""
    unknown: dict[str, list[str]] = defaultdict(list)
    for name, said in ((name, said) for name, part in sets.items() for said in part):
        numbers = lexicon.encode(said.words)
        for word, number in zip(said.words, numbers):
            is_written = has_pieces and not name.startswith("train")
            if number == UNKNOWN and word.lower() not in NOT_WORDS and not is_written:
                unknown[word].append(said.where)
        fewest_phones = sum(min(map(len, lexicon.pronunciations[number])) for number in numbers)
        needed = SECONDS_PER_PHONE * fewest_phones
        if said.seconds is not None and said.seconds < max(needed, WINDOW_SECONDS):
            result = "it cannot be trained on" if name.startswith("train") else "it cannot be recognised"
            log.warning(
                f"{said.where}: {said.id} lasts {said.seconds:.3f} s, too short for its transcript, so {result}."
            )
        elif not said.words:
            log.warning(f"{said.where}: {said.id} has an empty transcript, and counts as silence.")
    for word, occurrences in sorted(unknown.items(), key=lambda pair: -len(pair[1])):
        times = f" ({len(occurrences)} times)" if len(occurrences) > 1 else ""
        log.warning(f"{occurrences[0]}: the word {visible(word)} is not in the lexicon{times}.")
