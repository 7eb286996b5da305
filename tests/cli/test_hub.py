"""A model's card, and models by their names on a stand-in for the Hub."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from huggingface_hub import ModelCard, metadata_load, metadata_save
from small_encoders import save_small_encoder
from stand_in_hub import serving
from toy import WORDS, results_in, run_job, toy_overrides

from tandem import Recognizer, TandemError
from tandem.cli.adapt import adapt
from tandem.cli.align import align
from tandem.formats.hub import SavedModel, SettingNames
from tandem.pipeline.model_card import Origin, Part, write_card

NAME = "some-lab/chords"


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """The stand-in, which the Hub's client takes for the Hub, with an empty cache and no login."""
    with serving() as server:
        constants = {
            "ENDPOINT": server.url,
            "HUGGINGFACE_CO_URL_TEMPLATE": server.url + "/{repo_id}/resolve/{revision}/{filename}",
            "HF_HUB_CACHE": str(tmp_path / "hub"),
            "HF_HUB_OFFLINE": False,
            "HF_HUB_DISABLE_IMPLICIT_TOKEN": True,
            "HF_HUB_DISABLE_TELEMETRY": True,
        }
        for name, value in constants.items():
            monkeypatch.setattr(f"huggingface_hub.constants.{name}", value)
        monkeypatch.chdir(tmp_path)
        yield server


def files_in(folder):
    return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def test_the_card_tells_the_training_and_the_error_rates_and_nothing_private(trained, model, toy_corpus):
    card = ModelCard.load(Path(model, "README.md"))
    sets = results_in(trained[0])["sets"]
    listed = {(one.dataset_split, one.metric_type): one.metric_value for one in card.data.eval_results}
    assert listed == {(name, metric): sets[name][metric] for name in ("dev", "test") for metric in ("wer", "cer")}
    assert card.data.pipeline_tag == "automatic-speech-recognition"
    assert re.search(r"\| data=librispeech, train \| [\d.]+ \| 40 \| 4 \|", card.text)
    assert f"| test | {sets['test']['words']} | {sets['test']['wer']:.2f} |" in card.text
    assert "4 phones or letters:\n\n    a, b, c, d\n" in card.text
    assert not set(re.findall(r"\w+", card.content)) & set(WORDS)
    for content in files_in(model).values():
        assert not any(os.fsencode(path) in content for path in (toy_corpus.parent, Path.cwd()))


def test_the_hubs_upload_command_is_all_that_sharing_takes(hub, model, timed, tmp_path, capsys):
    settings = {"HF_ENDPOINT": hub.url, "HF_HOME": str(tmp_path / "home"), "HF_TOKEN": "made-up"}
    settings |= dict.fromkeys(["HF_HUB_DISABLE_UPDATE_CHECK", "HF_HUB_DISABLE_TELEMETRY", "HF_HUB_DISABLE_XET"], "1")
    upload = [sys.executable, "-m", "huggingface_hub.cli.hf", "upload", NAME, model, "."]
    result = subprocess.run(upload, env=settings, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert hub.models[NAME]["main"] == files_in(model)

    (program,) = re.findall(r"(?s)```python\n(.*?)```", hub.models[NAME]["main"]["README.md"].decode())
    shutil.copy(timed, "a.wav")
    exec(program.replace("MODEL", NAME), {})
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["CAD", "AB"]


def test_every_command_takes_a_name(hub, model, timed, toy_corpus, tmp_path):
    hub.commit(NAME, files_in(model))
    commands = {
        "transcribe": ([timed, "--format=srt"], "a take.srt"),
        "score": (["data=librispeech", f"data.root={toy_corpus}"], "results.json"),
        "align": ([timed], "words.ctm"),
        "segment": ([timed], "corpus.csv"),
        "extract": ([timed], "feats.ark"),
        "adapt": (["--beam=20"], "model.json"),
        "lm": ([], ""),
        "export": ([], "final.mdl"),
    }
    for name, (arguments, written) in commands.items():
        command = getattr(import_module(f"tandem.cli.{name}"), name)
        command([NAME, *arguments, "-o", name])
        assert Path(name, written).is_file()
    assert sorted(hub.downloaded) == sorted(files_in(model))
    assert {results_in(tmp_path / "score")[key] for key in ("system", "model")} == {NAME}
    assert metadata_load("adapt/README.md")["tandem"]["system"] == "sat"


def test_a_name_gives_the_latest_upload_or_a_revision_and_works_offline(hub, model, tmp_path, monkeypatch):
    first = hub.commit(NAME, {name: content for name, content in files_in(model).items() if name != "README.md"})
    beam = Recognizer.load(NAME).beams.beam
    Recognizer.load(model, beam=beam + 1).save(tmp_path / "wider")
    hub.commit(NAME, files_in(tmp_path / "wider"))
    assert [Recognizer.load(name).beams.beam for name in (NAME, f"{NAME}@{first}")] == [beam + 1, beam]
    hub.commit("some-lab/other", {"config.json": b"{}"})
    mistakes = {
        "some-lab/typo": "is neither a folder nor a model on the Hugging Face Hub",
        f"{NAME}@v9": "has no revision v9",
        "some-lab/other": "has no model.json on the Hugging Face Hub",
        "wider/model": "there is no model.json here",
        Path(NAME): "there is no model.json here",
    }
    for name, message in mistakes.items():
        with pytest.raises(TandemError, match=message):
            Recognizer.load(name)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    assert Recognizer.load(NAME).beams.beam == beam + 1
    with pytest.raises(TandemError, match="the Hub cannot be reached"):
        Recognizer.load("some-lab/unseen")


def test_a_downloaded_model_runs_no_code(hub, model, tmp_path, monkeypatch):
    """Its module is neither downloaded nor, where this machine has one of that name, imported."""
    code = b"open('imported', 'w').close()"
    (tmp_path / "their_models.py").write_bytes(code)
    monkeypatch.syspath_prepend(tmp_path)
    files = files_in(model)
    description = json.loads(files["model.json"].replace(b"tandem:Gmm", b"their_models.Gmm"))
    del description["checksums"]
    hub.commit(NAME, files | {"model.json": json.dumps(description).encode(), "their_models.py": code})
    with pytest.raises(TandemError, match=r"needs the class their_models\.Gmm"):
        Recognizer.load(NAME)
    assert sorted(hub.downloaded) == sorted(files)
    assert not Path("imported").exists()


def test_the_card_has_the_licences_of_pretrained_parts_and_no_folder(hub, model, tmp_path, monkeypatch):
    hub.commit("maker/encoder", {"README.md": b"---\nlicense: cc-by-nc-4.0\n---\n"})
    (tmp_path / "private").mkdir()
    (tmp_path / "private/README.md").write_text("---\nlicense: other\nlicense_name: a|<b>\n---\n")
    names = ["maker/encoder", str(tmp_path / "private"), "maker/unknown"]
    parts = [Part.of("Encoder", SavedModel(name, None, SettingNames("", "", ""))) for name in names]
    write_card(tmp_path, Recognizer.load(model), Origin(system="pretrained", parts=parts))
    card = ModelCard.load(tmp_path / "README.md")
    assert card.data.base_model == ["maker/encoder", "maker/unknown"]
    assert "| maker/encoder | cc-by-nc-4.0 |\n| Encoder | From a folder | a\\|" in card.text
    assert "| maker/unknown | Unknown: see its card |" in card.text
    assert "private" not in card.content
    assert "<b>" not in card.text


def test_of_several_encoders_the_card_has_only_the_chosen_one(toy_corpus, tmp_path):
    for licence in ("mit", "apache-2.0"):
        save_small_encoder(tmp_path / licence)
        (tmp_path / licence / "README.md").write_text(f"---\nlicense: {licence}\n---\n")
    toy = toy_overrides(toy_corpus, tmp_path / "store", batch_size=False)
    names = f"encoder.name=[{tmp_path / 'mit'},{tmp_path / 'apache-2.0'}]"
    run_job(tmp_path / "run", *toy, "system=pretrained", names, "sizes.dim=12", "decode.sets=[]", "decode.tune=false")
    (part,) = metadata_load(tmp_path / "run/model/README.md")["tandem"]["parts"]
    assert part["licence"] in ("mit", "apache-2.0")


def test_an_adapted_model_keeps_the_origin_and_the_licence_but_not_the_rates(model, timed, tmp_path):
    parent = shutil.copytree(model, tmp_path / "parent")
    metadata_save(parent / "README.md", metadata_load(parent / "README.md") | {"license": "mit"})
    adapt([str(parent), timed, "-o", str(tmp_path / "new")])
    card = ModelCard.load(tmp_path / "new/README.md")
    assert (card.data.license, card.data.eval_results) == ("mit", None)
    assert re.search(r"data=librispeech, train .*\n\| Adaptation \| [\d.]+ \| 1 \| 1 \|", card.text)

    (parent / "README.md").unlink()
    adapt([str(parent), "--beam=20", "-o", str(tmp_path / "new")])
    assert "whose training is not recorded" in (tmp_path / "new/README.md").read_text()


def test_a_card_of_the_users_stays(model, tmp_path, caplog):
    (tmp_path / "README.md").write_text("mine")
    adapt([model, "--beam=20", "-o", str(tmp_path)])
    assert Recognizer.load(tmp_path).beams.beam == 20
    assert (tmp_path / "README.md").read_text() == "mine"
    assert "README.md: is yours and stays" in caplog.text
    adapt([model, "--beam=20", "-o", str(tmp_path), "--overwrite"])
    assert "## Units" in (tmp_path / "README.md").read_text()


def test_a_card_of_the_users_does_not_stop_training_an_aligner(toy_corpus, tmp_path):
    card = tmp_path / "out/model/README.md"
    card.parent.mkdir(parents=True)
    card.write_text("mine")
    align(["--train", *toy_overrides(toy_corpus, tmp_path / "store"), "system=mono", "-o", str(tmp_path / "out")])
    assert card.with_name("model.json").exists()
    assert card.read_text() == "mine"
