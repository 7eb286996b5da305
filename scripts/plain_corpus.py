"""Write a corpus as the benchmark's peers read it, with the sets, lexicon and language model that a run would use.

    python scripts/plain_corpus.py FOLDER data=an4 data.root=DIR

FOLDER gets lexicon.txt, lm.arpa, and the Kaldi data directories train, dev and test, whose audio is 16-bit WAV.
"""

import argparse
import tempfile
from itertools import accumulate
from pathlib import Path

import soundfile

from tandem.config.compose import compose_job
from tandem.corpora.cuts import describe, load_cut
from tandem.lm.as_ngrams import ngrams_of
from tandem.ngrams import write_arpa
from tandem.pipeline.corpus_sets import choose_sets
from tandem.pipeline.passes import dev_lattices
from tandem.pipeline.runner import make_runner
from tandem.steps.data import Split


def write_set(cuts, sample_rate, folder):
    """The cuts come speaker by speaker. Both get numbers for names, which sort as Kaldi needs them to."""
    folder.mkdir(parents=True)
    speakers = {}
    tables = {"wav.scp": [], "text": [], "utt2spk": [], "utt2dur": []}
    for number, cut in enumerate(cuts):
        utterance = describe(cut)
        speaker = speakers.setdefault(utterance.speaker, f"s{len(speakers):06}")
        name = f"{speaker}-{number:08}"
        path = folder.resolve() / f"{name}.wav"
        soundfile.write(path, load_cut(cut, sample_rate).clamp(-1, 1).numpy(), sample_rate, "PCM_16")
        for lines, value in zip(tables.values(), (path, " ".join(utterance.words), speaker, cut.duration)):
            lines.append(f"{name} {value}\n")
    for table, lines in tables.items():
        (folder / table).write_text("".join(sorted(lines)), "utf-8")


def write_all(job, folder):
    runner = make_runner(job)
    sets = {"train": job.steps["train"]} | {name: Split(corpus=job.data, set=name) for name in ("dev", "test")}
    for name, step in sets.items():
        write_set(runner.get(step).cuts(), job.data.sample_rate, folder / name)
    lm = dev_lattices(job, runner).lm
    lexicon = runner.get(lm.lexicon)
    lines = [f"{word} {' '.join(phones)}\n" for word, variants in lexicon.entries().items() for phones in variants]
    (folder / "lexicon.txt").write_text("".join(lines), "utf-8")
    write_arpa(ngrams_of(runner.get(lm), lexicon), folder / "lm.arpa")


def write_start_of_test(job, minutes, folder, scratch):
    cuts = choose_sets(job.data, ["test"], "test", scratch)["test"]
    starts = accumulate((cut.duration for cut in cuts), initial=0)
    write_set([cut for cut, start in zip(cuts, starts) if start < 60 * minutes], job.data.sample_rate, folder / "test")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("overrides", nargs="+", metavar="KEY=VALUE")
    parser.add_argument("--test-minutes", type=float, help="write only the beginning of the test set")
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as scratch:
        job = compose_job(*options.overrides, f"store={scratch}/store")
        if options.test_minutes:
            write_start_of_test(job, options.test_minutes, options.folder, Path(scratch))
        else:
            write_all(job, options.folder)


if __name__ == "__main__":
    main()
