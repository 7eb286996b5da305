"""Whether syllables in the language model can spell words that no text has.

    python scripts/spell_unseen.py -o DIR data=librispeech data.root=ROOT system=pretrained data.lm_text=TEXT

The words that the text has only once are written as syllables, as in CAR+ +SON, and pronounced as the whole word is.
Dev is decoded with and without them, under the weights that are tuned without, and the syllables are joined again.
"""

import argparse
import re
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

from tandem.config.compose import compose_job
from tandem.evaluation.wer import count_errors
from tandem.lexicon.g2p import align
from tandem.lm.texts import read_sentences
from tandem.pipeline.passes import Passes
from tandem.pipeline.runner import make_runner
from tandem.steps.decoding import Hypotheses

VOWEL_LETTERS = "AEIOU"  # with which the names of CMUdict's vowels begin
LEAST_WORDS = 3  # in which a syllable must occur


def syllables(graphones):
    """Cut before the consonant that precedes each vowel but the first. Returns each piece's spelling and phones."""
    has_vowel = [any(phone[0] in VOWEL_LETTERS for phone in phones) for _, phones in graphones]
    vowels = [index for index, is_vowel in enumerate(has_vowel) if is_vowel]
    cuts = [max(vowel - 1, before + 1) for before, vowel in pairwise(vowels)]
    pieces = []
    for start, end in pairwise([0, *cuts, len(graphones)]):
        letters = "".join(letter for letter, _ in graphones[start:end])
        spelling = "+" * (start > 0) + letters + "+" * (end < len(graphones))
        pieces.append((spelling, tuple(phone for _, phones in graphones[start:end] for phone in phones)))
    return pieces


def write_language(folder, text, entries):
    """Write the text with its rare words in syllables, and the lexicon with those syllables."""
    counts = Counter(word for sentence in read_sentences(text) for word in sentence)
    rare = [(word, tuple(variants[0])) for word, variants in entries.items() if counts[word] == 1]
    divided = {"".join(letter for letter, _ in graphones): syllables(graphones) for graphones in align(rare)}
    uses = Counter(piece for pieces in divided.values() for piece in pieces)
    spelt = {}
    variants_of = defaultdict(dict)  # as an ordered set
    for word, pieces in divided.items():
        if len(pieces) > 1 and all(uses[piece] >= LEAST_WORDS for piece in pieces):
            spelt[word] = " ".join(spelling for spelling, _ in pieces)
            for spelling, phones in pieces:
                variants_of[spelling][phones] = None
    print(f"{len(spelt):,} of {len(rare):,} rare words are written in {len(variants_of):,} syllables")
    with open(folder / "text.txt", "w") as file:
        file.writelines(" ".join(spelt.get(word, word) for word in words) + "\n" for words in read_sentences(text))
    with open(folder / "lexicon.txt", "w") as file:
        for word, variants in (entries | variants_of).items():
            file.writelines(f"{word} {' '.join(phones)}\n" for phones in variants)


def report(title, passes, weights, known):
    runner = passes.runner
    lattices = passes.lattices("dev")
    hypotheses = runner.get(Hypotheses(lattices=lattices, **passes.rescoring, **vars(weights)))["words"]
    references = [utterance.words for utterance in runner.get(lattices.data).utterances]
    joined = [re.sub(r"\+ \+|\+", "", " ".join(words)).split() for words in hypotheses]
    errors = sum(count_errors(reference, words).errors for reference, words in zip(references, joined))
    unseen = [word in words for reference, words in zip(references, joined) for word in reference if word not in known]
    wer = 100 * errors / sum(map(len, references))
    print(f"{title}: dev WER {wer:.2f}%, with {sum(unseen)} of the {len(unseen)} words outside the lexicon right")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("overrides", nargs="+")
    parser.add_argument("-o", "--output", type=Path, required=True, help="gets the new text and lexicon")
    options = parser.parse_args()
    folder = options.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    job = compose_job(*options.overrides)
    words = Passes(job, make_runner(job))
    entries = words.runner.get(words.dev.lm.lexicon).entries()
    report("Words", words, words.weights, entries)
    trained = words.runner.get(job.system.tying.words)
    spoken = {
        word for utterance in words.runner.get(job.system.tying.utterances).utterances for word in utterance.words
    }
    # Training words that the lexicon lacked stay out of it, so that the acoustic model stays the same.
    kept = {word: variants for word, variants in entries.items() if trained.knows(word) or word not in spoken}
    write_language(folder, job.data.lm_text, kept)

    searched = words.lattices("dev").search
    language = [f"data.lm_text={folder / 'text.txt'}", f"data.lexicon={folder / 'lexicon.txt'}"]
    fixed = [f"decode.lm_weight={searched.lm_weight}", f"decode.insertion_penalty={searched.insertion_penalty}"]
    job = compose_job(*options.overrides, *language, *fixed, "decode.tune=false")
    pieces = Passes(job, make_runner(job))
    if pieces.runner.key(job.system) != words.runner.key(words.job.system):
        raise SystemExit("The new lexicon would train another system. Take one that aligns no dev data.")
    report("Words and syllables", pieces, words.weights, entries)


if __name__ == "__main__":
    main()
