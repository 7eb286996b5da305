"""Knowing the output of releases 0.1.0 and 0.2.0 by its form, since they left no record of what they wrote."""

import gzip
import json
import os
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

HEAD_BYTES = 1 << 16  # of a file that may be large, which show its form
MODEL_FILES = ("model.json", "tensors.safetensors")
OF_A_SET = ("ref.trn", "hyp.trn", "ctm", "lattices.txt", "nbest.jsonl")
CTM_LINES = rb"(\S+ \d+ \d+\.\d{3} \d+\.\d{3} \S+( [01]\.\d{3})?\r?\n)*"
TIER = re.compile(
    r' {4}item \[\d+\]:\n {8}class = "IntervalTier"\n {8}name = "(?:.* - )?(words|phones)"\n'
    r" {8}xmin = 0\n {8}xmax = \d+\.\d{6}\n {8}intervals: size = \d+\n"
    r'((?: {8}intervals \[\d+\]:\n {12}xmin = \d+\.\d{6}\n {12}xmax = \d+\.\d{6}\n {12}text = ".*"\n)*)'
)
GRID_HEAD = re.compile(
    r'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax = \d+\.\d{6}\ntiers\? <exists>\n'
    r"size = \d+\nitem \[\]:\n"
)
TABLE_HEADING = r"(System\W+(Seeds\W+)?Back-end parameters|[WC]ER \\?% by )"
CTM_PRECISION = 0.0011  # seconds


def has_released_form(folder: Path, name: str, successor: Path | None) -> bool:
    """Whether the file ``name`` in ``folder`` looks as an earlier release wrote it.

    ``successor`` is the file that is to replace it, if that is written yet.
    """
    path = folder / name
    try:
        if name.endswith(".npy"):
            return successor is None or _have_as_many_frames(path, successor)
        if name in files_of_results(folder) and not any(fnmatchcase(name, pattern) for pattern in FORMS):
            return True
        return next((has_form(path) for pattern, has_form in FORMS.items() if fnmatchcase(name, pattern)), False)
    except (OSError, ValueError, LookupError, TypeError, EOFError):
        return False


def files_of_results(folder: Path) -> list[str]:
    """The files that may belong to the ``results.json`` in ``folder``, if a run or ``tandem score`` wrote that."""
    try:
        results = _json(folder / "results.json")
        if results["format"] not in (1, 2) or "system" not in results:
            return []
        sets = list(results["sets"])
    except (OSError, ValueError, LookupError, TypeError):
        return []
    # Those releases left the transcripts of an earlier run's other sets in place.
    sets += [path.name.removesuffix(".hyp.trn") for path in folder.glob("*.hyp.trn") if _has_references(path)]
    names = ["results.json", "utterances.json", *(f"{name}.{suffix}" for name in sets for suffix in OF_A_SET)]
    if "model" in results:
        lattices = (path.relative_to(folder).as_posix() for path in folder.glob("*.lattices/*.slf"))
        names += [".hydra/overrides.yaml", "words.txt", *lattices]
    else:
        names += ["guessed.txt", *(f"model/{file}" for file in MODEL_FILES)]
    return list(dict.fromkeys(names))


def _has_references(hypotheses: Path) -> bool:
    return hypotheses.name.startswith(("dev", "test", "train")) and Path(f"{str(hypotheses)[:-7]}ref.trn").is_file()


def _json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _head(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(HEAD_BYTES)


def _starts(pattern: str) -> Callable[[Path], bool]:
    return lambda path: bool(re.match(pattern.encode(), _head(path)))


def _is_model(path: Path) -> bool:
    description = _json(path.with_name("model.json"))
    return description["format"] in (1, 2) and description["objects"][-1]["class"].endswith("Recognizer")


def _is_transcript(path: Path) -> bool:
    """A run that failed deleted its ``results.json``, and left the rest."""
    has_form = re.fullmatch(rb"(.*\(.*\)\r?\n)*", path.read_bytes())
    return bool(has_form) and _is_utterances(path.with_name("utterances.json"))


def _is_utterances(path: Path) -> bool:
    sets = _json(path)
    return isinstance(sets, dict) and all(path.with_name(f"{name}.hyp.trn").is_file() for name in sets)


def _is_ctm(path: Path) -> bool:
    is_alignment = path.name in ("words.ctm", "phones.ctm")
    partners = ("words.ctm", "phones.ctm") if is_alignment else (f"{path.stem}.hyp.trn",)
    return all(path.with_name(name).is_file() for name in partners) and bool(re.fullmatch(CTM_LINES, path.read_bytes()))


def _is_textgrid(path: Path) -> bool:
    """It has only our tiers, in our layout, which Praat does not keep. Its units are those of the CTM files."""
    from tandem.corpora.folder import file_name

    text = path.read_text("utf-8")
    if not GRID_HEAD.fullmatch(TIER.sub("", text)) or not _is_ctm(path.with_name("words.ctm")):
        return False
    for unit in ("words", "phones"):
        intervals = "".join(body for kind, body in TIER.findall(text) if kind == unit)
        found = re.findall(r'xmin = (\S+)\s+xmax = (\S+)\s+text = "(.+)"', intervals)
        in_grid = sorted((label.replace('""', '"'), float(start), float(end)) for start, end, label in found)
        rows = (line.split(" ") for line in path.with_name(f"{unit}.ctm").read_text("utf-8").splitlines())
        own_rows = (row for row in rows if file_name(row[0]) == path.stem)
        in_ctm = sorted((row[4], float(row[2]), float(row[2]) + float(row[3])) for row in own_rows)
        if in_ctm and (len(in_ctm) != len(in_grid) or not all(map(_is_same_unit, in_ctm, in_grid))):
            return False
    return True


def _is_same_unit(one: tuple[str, float, float], other: tuple[str, float, float]) -> bool:
    return one[0] == other[0] and max(abs(one[1] - other[1]), abs(one[2] - other[2])) < CTM_PRECISION


def _is_archive(path: Path) -> bool:
    """Its index names it alone, by an absolute path. A Kaldi data directory's own features are not ours."""
    places = [
        line.partition(b" ")[2].rpartition(b":")[0] for line in path.with_suffix(".scp").read_bytes().splitlines()
    ]
    files = {Path(os.fsdecode(place)) for place in places}
    is_own = all(file.is_absolute() and file.name == f"{path.stem}.ark" for file in files)
    return is_own and path.with_suffix(".ark").is_file() and not path.with_name("utt2spk").exists()


def _is_symbol_table(path: Path) -> bool:
    beside = "phones.ark" if path.name == "phones.txt" else "*lattices.txt"
    lines = path.read_bytes().splitlines()
    is_numbered = all(line.endswith(b" %d" % number) for number, line in enumerate(lines))
    return lines[0] == b"<eps> 0" and is_numbered and any(path.parent.glob(beside))


def _is_kaldi_lattices(path: Path) -> bool:
    return _starts(r"\Z|\S+ \n\d+( \d+ \d+ \S+\.\d{4},|\n)")(path) and _is_symbol_table(path.with_name("words.txt"))


def _is_htk_script(path: Path) -> bool:
    files = [Path(os.fsdecode(line)) for line in path.read_bytes().splitlines()]
    return all(file.is_absolute() and file.suffix == ".htk" and path.with_name(file.name).is_file() for file in files)


def _is_htk_features(path: Path) -> bool:
    """The header ends with the kind USER."""
    return _head(path)[10:12] == b"\0\x09" and _is_htk_script(path.with_name("htk.scp"))


def _is_cuts(path: Path) -> bool:
    with gzip.open(path) as lines:
        return all(json.loads(line)["features"]["type"] == "tandem" for line in lines)


def _have_as_many_frames(path: Path, successor: Path) -> bool:
    import numpy as np

    old, new = (np.load(file, mmap_mode="r") for file in (path, successor))
    return old.dtype == np.float32 and old.ndim == 2 and len(old) == len(new)


FORMS: dict[str, Callable[[Path], bool]] = {
    "*model.json": _is_model,
    "*tensors.safetensors": _is_model,
    "utterances.json": _is_utterances,
    "*.trn": _is_transcript,
    "*.ctm": _is_ctm,
    "*.TextGrid": _is_textgrid,
    "scores.csv": _starts(r"id,recording,start,end,score,untranscribed_seconds,unknown_words,doubts\r?\n"),
    "htk.scp": _is_htk_script,
    "*.htk": _is_htk_features,
    "*.ark": _is_archive,
    "*.scp": _is_archive,
    "cuts.jsonl.gz": _is_cuts,
    "words.txt": _is_symbol_table,
    "phones.txt": _is_symbol_table,
    "*lattices.txt": _is_kaldi_lattices,
    "*.slf": _starts(r"VERSION=1\.0\nUTTERANCE=.*\nlmscale=\S+ wdpenalty=\S+\nN="),
    "*nbest.jsonl": _starts(r'\Z|\{"id": .*"rank": 1, "text": '),
    "*.md": _starts(rf"\| {TABLE_HEADING}.*\n(\|.*\|\r?\n)*\Z"),
    "*.tex": _starts(rf"(?s)\\begin\{{tabular\}}\{{lr*\}}\n\\toprule\n{TABLE_HEADING}.*\\end\{{tabular\}}\n\Z"),
    "*.csv": _starts(TABLE_HEADING),
    "*.html": _starts(r"(?s)\s*<!doctype html>.{,200}<title>Tandem: "),
    "*.svg": _starts(r'(?s)<svg xmlns:xlink=.{,900}<g id="figure_1">'),
}
"""How to tell each kind of file, by the first pattern that its name matches."""
