"""A corpus in Chinese characters without spaces, with a tonal lexicon, from Lhotse's manifests to the words."""

import numpy as np
import soundfile
from lhotse import CutSet, Recording, SupervisionSegment
from toy import RATE, SMALL, WORDS, results_in, run_job, speak

from tandem import Recognizer
from tandem.cli.score import score

WRITTEN = {"AB": "一二", "CAD": "三四", "DB": "五六", "BCA": "七八"}
LEXICON = "一二 a1 b1\n三四 c1 a2 d1\n五六 d2 b2\n七八 b1 c2 a1\n九十 d3 a3 c3\n"


def write_manifests(root):
    random = np.random.default_rng(0)
    root.mkdir()
    for name, count in {"train": 30, "dev": 4, "test": 4}.items():
        cuts = []
        for take in range(count):
            words = random.choice(list(WORDS), 3)
            soundfile.write(path := root / f"{name}{take}.wav", speak(words, random), RATE)
            cut = Recording.from_file(path).to_cut()
            text = "".join(map(WRITTEN.get, words))
            cut.supervisions = [SupervisionSegment(cut.id, cut.recording_id, 0, cut.duration, text=text, speaker=name)]
            cuts.append(cut)
        CutSet.from_cuts(cuts).to_file(root / f"cuts_{name}.jsonl")
    (root / "lexicon.txt").write_text(LEXICON, "utf-8")
    return text


def test_a_tonal_language_without_spaces(tmp_path):
    last_text = write_manifests(tmp_path / "corpus")
    data = ["data=lhotse", f"data.root={tmp_path / 'corpus'}", f"store={tmp_path / 'store'}"]
    results = run_job(tmp_path / "run", *data, *SMALL, "system=tri", "data.unit=characters")
    test = results["sets"]["test"]
    assert (test["cer"], test["characters"], test["word_count"]) == (0, 24, 12)
    assert not any("untrained" in warning for warning in results["warnings"])

    recognizer = Recognizer.load(tmp_path / "run/model")
    assert recognizer.transcribe(tmp_path / "corpus/test3.wav") == last_text
    # The third tone is in no training word. Its phones have the states of another tone, but keep their names.
    soundfile.write(tmp_path / "new.wav", speak(["CAD"], np.random.default_rng(1)), RATE)
    with_new = Recognizer.load(tmp_path / "run/model", words={"百": "c3 a3 d3", "千": "c1 a1 d1"})
    new, kin, spoken, other = (
        next(with_new.align([tmp_path / "new.wav"], [[word]])) for word in ("百", "千", "三四", "七八")
    )
    assert [phone.text for phone in new.phones] == ["c3", "a3", "d3"]
    # Training never has a1 between c and d, so the first tone's states fit worse than those of the spoken word.
    assert other.score < new.score == kin.score
    assert spoken.score > -1

    score([str(tmp_path / "run/model"), *data, "-o", str(tmp_path / "scored")])
    assert results_in(tmp_path / "scored")["unit"] == "characters"
