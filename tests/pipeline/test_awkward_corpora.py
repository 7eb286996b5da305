"""Corpora that make other toolkits give a NaN, a bare exception or a silently wrong result."""

import shutil

import numpy as np
import pytest
import soundfile
from toy import RATE, WORDS, run_job, some_exhaustive, toy_overrides

from tandem import Recognizer, TandemError
from tandem.config.compose import compose_job
from tandem.pipeline.runner import make_runner
from tandem.steps.networks import HybridSystem
from tandem.steps.systems import Fusion

SHORT = ["steps.mono.model.iterations=4", "steps.tri.model.iterations=2", "model.iterations=2", "sizes.epochs=1"]


def assert_finite(folder):
    recognizer = Recognizer.load(folder / "model")
    for part in (recognizer.model, recognizer.stream):
        assert not any(tensor.isnan().any() for tensor in part.state_dict().values())
    ((frames, _),) = recognizer.features([(np.zeros(RATE), RATE)])
    assert recognizer.model.score(frames).isfinite().all()


@pytest.fixture(scope="module", params=["one utterance", "constant frames"])
def degenerate(request, toy_corpus, tmp_path_factory):
    root = shutil.copytree(toy_corpus, tmp_path_factory.mktemp("degenerate") / "corpus")
    for speaker in "234":
        shutil.rmtree(root / "train" / speaker)
    listing = root / "train/1/1/1-1.trans.txt"
    if request.param == "one utterance":
        listing.write_text(listing.read_text().split("\n")[0])
    else:  # with no dither, and a period that divides the shift, every dimension is constant
        for path in listing.parent.glob("*.flac"):
            soundfile.write(path, np.resize([0.1, 0.1, -0.1, -0.1], RATE), RATE)
    return [*toy_overrides(root, root.parent / "store"), "features.dither=0", *SHORT]


SYSTEMS = ["sat", "tandem", "lda_stc model=plda", "lda_stc model=sgmm"]
PAPERS_ROWS = ["tuske2011/mfcc_ds_vtln_sat", "liu2014/lat_bn_mpe"]


@pytest.mark.parametrize("system", some_exhaustive([*SYSTEMS, *PAPERS_ROWS], always=SYSTEMS))
def test_degenerate_training_data_gives_a_finite_model(degenerate, tmp_path, system):
    run_job(tmp_path, *degenerate, *f"system={system}".split())
    assert_finite(tmp_path)


def test_collinear_dimensions(toy_corpus, tmp_path):
    twice = ["+steps.twice={kind:combine,inputs:[${steps.cmvn},${steps.cmvn}]}", "steps.deltas.input=${steps.twice}"]
    overrides = [*toy_overrides(toy_corpus, tmp_path / "store"), *twice, "steps.lda.input=${steps.twice}"]
    assert run_job(tmp_path, *overrides, "system=sat", "steps.lda.context=0")["sets"]["test"]["wer"] < 10
    assert_finite(tmp_path)


def test_letter_case_and_an_untidy_arpa_file_change_nothing(toy_corpus, tmp_path):
    def arpa(words, start="", counts="ngram 1=6\nngram 2=1\n", empty=""):
        unigrams = "".join(f"-0.7\t{word}{' -0.1' * (index == 2)}\n" for index, word in enumerate(words))
        return (
            f"{start}\\data\\\n{counts}\n\\1-grams:\n{unigrams}\\2-grams:\n-0.2 {words[2]} {words[3]}\n{empty}\\end\\\n"
        )

    words, lexicon = ["<s>", "</s>", *WORDS], (toy_corpus / "lexicon.txt").read_text()
    untidy = arpa(
        [*map(str.capitalize, words), "Stray"],
        "Made by \\data\\ tools\n",
        "ngram  1=   7\nngram 2 = 1\nngram 3=0\n",
        "\\3-grams:\n",
    )
    outputs = []
    for name, model, entries in (("clean", arpa(words), lexicon), ("untidy", untidy, lexicon.lower() + "zed z\n")):
        (tmp_path / f"{name}.arpa").write_text(model)
        (tmp_path / f"{name}.txt").write_text(entries)
        files = [f"data.lm={tmp_path / name}.arpa", f"data.lexicon={tmp_path / name}.txt"]
        results = run_job(tmp_path / name, *toy_overrides(toy_corpus, tmp_path / "store"), *files, "system=tri")
        outputs.append((results["sets"]["test"]["errors"], (tmp_path / name / "test.hyp.trn").read_text().upper()))
    assert outputs[0] == outputs[1]
    assert outputs[0][0] < 3
    assert all(cause in " ".join(results["warnings"]) for cause in ("left out: Stray", "never sees the phones z"))
    (tmp_path / "untidy.arpa").write_text("\\data\\\nngram 1=9000000000\n")
    with pytest.raises(TandemError, match=r"untidy\.arpa: has over 2,000,000,000 n-grams"):
        run_job(tmp_path, *toy_overrides(toy_corpus, tmp_path / "store"), *files)


def test_parts_of_another_frame_rate_or_tree_are_refused(toy_corpus, tmp_path):
    job = compose_job(*toy_overrides(toy_corpus, tmp_path / "store"), *SHORT)
    runner, steps = make_runner(job), job.steps
    with pytest.raises(TandemError, match="same sample rate, window and shift"):
        runner.get(job.system.replace(features=job.features.replace(shift_ms=15)))
    with pytest.raises(TandemError, match="different trees"):
        runner.get(steps["network"].replace(validation=steps["tri_alignment"]))
    with pytest.raises(TandemError, match="different trees"):
        runner.get(Fusion(systems=[steps["tri"], steps["lda_stc"]], weights=[1, 1]))
    other = steps["network"].replace(alignment=steps["tri_alignment"], validation=steps["tri_alignment"])
    with pytest.raises(TandemError, match="another tree"):
        runner.get(
            HybridSystem(network=steps["network"], features=steps["neural"].replace(network=other, layer="linear"))
        )
