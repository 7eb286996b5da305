import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from toy import sets_of
from whole_audio import whole_audio

from tandem.config.compose import compose_job
from tandem.corpora.eval2000 import read_stm
from tandem.corpora.switchboard import normalise
from tandem.errors import TandemError, gathering
from tandem.evaluation.wer import Errors, Hub5Words, count_errors
from tandem.pipeline.runner import make_runner
from tandem.steps.switchboard import as_scored
from tandem.transcripts.glm import Glm


def write_call(path):
    """Side A is at 0.25 throughout, and side B at -0.5."""
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.tile([0.25, -0.5], (8 * 8000, 1)), 8000, subtype="ULAW", format="NIST")


@pytest.fixture
def miniature(tmp_path):
    root, texts = tmp_path / "the corpus", tmp_path / "the corpus/swb_ms98_transcriptions"
    for call in range(2001, 2005):
        write_call(root / f"LDC97S62/swb1_d1/data/sw0{call}.sph")
        (texts / f"20/{call}").mkdir(parents=True)
        for side in "AB":
            turns = ["0.0 1.0 [silence]", "1.0 4.6 [noise] Okay [laughter-yes]", "5.0 6.0 [laughter]"]
            lines = [f"sw{call}{side}-ms98-a-000{n} {turn}\n" for n, turn in enumerate(turns)]
            (texts / f"20/{call}/sw{call}{side}-ms98-a-trans.text").write_text("".join(lines))
    (texts / "sw-ms98-dict.text").write_text("file: dict\n# notes\nokay ow k ey\nyes y eh s\n[laughter-yes] y ae s\n")
    (references := root / "LDC2002T43/reference/english").mkdir(parents=True)
    for call in ("sw_4390", "en_4156"):
        write_call(root / f"LDC2002S09/hub5e_00/english/{call}.sph")
        (references / f"{call}.txt").write_text("#Language: eng\n\n1.0 2.0 A: Okay, {breath} yes.\n\n2.5 3.0 B: yes?\n")
    return ["data=switchboard", f"data.root={root}", "data.dev_hours=0.001"]


def test_subsets_sides_and_the_two_halves_of_eval2000(miniature, tmp_path):
    sets = sets_of(tmp_path, *miniature, "data.hours=0.0029")
    speakers = {name: [utterance.speaker for utterance in part.utterances] for name, part in sets.items()}
    assert speakers == {
        "train": ["sw02001-A", "sw02001-B", "sw02002-A"],
        "dev": ["sw02004-A", "sw02004-B"],
        "test": ["en_4156-A", "en_4156-B", "sw_4390-A", "sw_4390-B"],
        "test_callhome": ["en_4156-A", "en_4156-B"],
        "test_swb": ["sw_4390-A", "sw_4390-B"],
    }
    assert sets["train"].utterances[1].words == sets["test"].utterances[0].words == ["okay", "yes"]
    for name in ("dev", "test_swb"):
        assert [float(audio.mean()) for audio in whole_audio(sets[name], 8000)] == pytest.approx([0.25, -0.5], abs=0.02)
    job = compose_job(*miniature, "data.hours=null", f"store={tmp_path / 'store'}")
    lexicon = make_runner(job).get(job.system.tying.words)
    assert {word: len(lexicon.pronunciations[n]) for word, n in lexicon.numbers.items()} == {"okay": 1, "yes": 2}


def test_too_few_hours_and_a_missing_side_are_named(miniature, tmp_path):
    with pytest.raises(TandemError, match="fewer than 109 hours"):
        sets_of(tmp_path, *miniature, "data.hours=109")
    next(tmp_path.rglob("sw2002B*")).unlink()
    with pytest.raises(TandemError, match="sw2002B"):
        sets_of(tmp_path, *miniature, "data.hours=null")


@pytest.mark.parametrize(
    ("raw", "clean"),
    [
        ("ye[s]- -[th]ere because_1 {yuppiedom} [lem'me/let_me]", "ye- -ere because yuppiedom lem'me"),
        ("%um, <contraction e_form=\"[we=>we]['re=>are]\">we're ((here)) [[static]] --", "um we're here"),
    ],
)
def test_transcript_markup(raw, clean):
    assert normalise(raw) == clean


GLM = """;; rules in NIST's format
* name "test.glm"
* format = 'NIST1'
* copy_no_hit = 'T'
* case_sensitive = 'F'
UH-HUH => %BCACK / [ ] __ [ ] ;; before the hyphen is taken out
uh => %HESITATION / [ ] __ [ ]
UM => %HESITATION / [ ] __ [ ]
GONNA => GOING TO
OK => [O. K.] / [ ] __ [ ]
T. => TEE / __ [ SHIRT]
;; INPUT_DEPENDENT_APPLICATION = "ctm"
[HE'S] => [{HE IS / HE HAS}] / [ ] __ [ ]
;; INPUT_DEPENDENT_APPLICATION = "stm"
[HE'S] => [{HE'S / HE IS}] / [ ] __ [ ]
"""
STM = """;; LABEL "O" "Overall" "All"
en_4156 A en_4156_A 0.00 1.00 <O,en,F> IGNORE_TIME_SEGMENT_IN_SCORING
en_4156 A en_4156_A 1.00 2.00 <O,en,F> <B_ASIDE> ((UH) HE'S GONNA (WOR-) <E_ASIDE>
en_4156 B en_4156_B 7.00 8.90 <O,en,F>
sw_4390 B sw_4390_B 2.50 3.00 { YES / YEAH } UH-HUH WELL-KNOWN
"""


def test_eval2000_as_published_and_discs_behind_links(miniature, tmp_path):
    root = tmp_path / "the corpus"
    for name in ("LDC97S62/swb1_d1", "LDC2002S09/hub5e_00"):
        (root / name).symlink_to((root / name).rename(tmp_path / name.split("/")[1]))
    reference = (root / "LDC2002T43").rename(root / "2000_hub5_eng_eval_tr") / "reference"
    (reference / "hub5e00.english.000405.stm").write_text(STM)
    (reference / "en20000405_hub5.glm").write_text(GLM)
    sets = sets_of(tmp_path, *miniature, "data.hours=null")
    assert len(sets["train"].utterances) == 6
    assert [(u.id, " ".join(u.words), u.seconds) for u in sets["test"].utterances] == [
        ("en_4156-A_000100-000200", "(%hesitation) { he's / he is } going to (wor-)", 1),
        ("en_4156-B_000700-000890", "", 1),
        ("sw_4390-B_000250-000300", "{ yes / yeah } %bcack well known", 0.5),
    ]
    corpus = compose_job(*miniature).data
    heard = [["um", "he's", "gonna", "work"], ["ok"], ["yeah", "uh-huh", "well-known"]]
    errors = map(count_errors, (u.words for u in sets["test"].utterances), as_scored(corpus, "test", heard))
    assert sum(errors, Errors()) == Errors(10, insertions=2)
    assert as_scored(corpus, "dev", heard) == heard


def test_counts_equal_those_of_nists_filter_and_sclite(tmp_path):
    folders = [os.environ["PATH"], "/usr/lib/sctk/bin"]
    if not shutil.which("csrfilt.sh", path=(path := os.pathsep.join(folders))):
        pytest.skip("needs NIST's scoring tools (Debian package sctk)")
    random = np.random.default_rng(0)
    words = [
        "uh",
        "um",
        "uh-huh",
        "he's",
        "he",
        "is",
        "gonna",
        "to",
        "ok",
        "k.",
        "t.",
        "shirt",
        "t-shirt",
        "wor-",
        "work",
    ]
    marked = [*words, "(uh)", "(wor-)", "(gonna)", "(he is)", "{ he / ok }", "{ is to / @ }"]
    heard = [list(random.choice(words, random.integers(8))) for _ in range(400)]
    said = [" ".join(random.choice(marked, random.integers(8))).upper() for _ in heard]
    files = {
        "glm": GLM,
        "stm": "".join(f"sw_1 A sw_1_A {10 * n}.00 {10 * n + 9}.00 {text}\n" for n, text in enumerate(said)),
        "ctm": "".join(f"sw_1 A {10 * n + i} 0.5 {w}\n" for n, text in enumerate(heard) for i, w in enumerate(text)),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    # The commands of hubscr.pl -h hub5 -l english
    script = (
        "csrfilt.sh -i stm -t ref -dh glm < stm > ref; csrfilt.sh -i ctm -t hyp -dh glm < ctm > hyp; "
        "sclite -r ref stm -h hyp ctm -F -D -o pra stdout"
    )
    report = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env={"PATH": path}, capture_output=True, text=True)
    rows = [list(map(int, row)) for row in re.findall(r"#I\) (\d+) (\d+) (\d+) (\d+)", report.stdout)]
    glm = Glm(tmp_path / "glm", "hypothesis")
    references = [segment.text.split() for segment in read_stm(tmp_path / "stm", tmp_path / "glm")]
    errors = [count_errors(reference, Hub5Words(glm.apply(text))) for reference, text in zip(references, heard)]
    assert errors == [Errors(sum(row[:3]), *row[1:]) for row in rows]


@given(st.lists(st.sampled_from([*GLM.split(" "), *STM.split(" "), "\n", "(", "nan"]), max_size=30).map(" ".join))
def test_any_stm_or_glm_is_read_or_named(tmp_path_factory, content):
    folder = tmp_path_factory.mktemp("nist")
    for name, text in {"any": content, "stm": STM, "glm": GLM}.items():
        (folder / name).write_text(text)
    for stm, glm in (("any", "glm"), ("stm", "any")):
        with gathering() as problems:
            assert all(segment.duration >= 0 for segment in read_stm(folder / stm, folder / glm))
        assert all(str(folder / "any") in problem for problem in problems)
