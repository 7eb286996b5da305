"""What Hydra prints is what runs, and a slip gets a message that mends it."""

import os
import re
from pathlib import Path

import pytest
import yaml
from hydra.types import RunMode
from omegaconf import OmegaConf

from tandem import TandemError, __version__
from tandem.cli.app import launch
from tandem.cli.completion import completions
from tandem.cli.main import SUBCOMMANDS
from tandem.config.compose import check_config, compose_job, config_folder, hydra_errors
from tandem.config.loader import Loader
from tandem.config.paths import quote_paths

HEADER = "# @package _global_\n"
MINUTES = ["data=an4", "data.train_minutes=3", "system=tri"]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TANDEM_COMMAND", "")
    monkeypatch.setattr("hydra._internal.hydra.configure_log", lambda *_: None)


@pytest.fixture(scope="module")
def loader():
    return Loader()


def write(name, content, encoding="utf-8"):
    Path("conf", name).parent.mkdir(parents=True, exist_ok=True)
    Path("conf", f"{name}.yaml").write_text(content, encoding)


def printed(capsys, *arguments):
    launch(arguments)
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("overrides", "gaussians"),
    [
        ([], 364),
        (["scale=lu2014"], 364),
        (["sizes.gaussians=1200"], 1200),
        (["sizes={gaussians:1200}"], 1200),
        (["experiment=mine"], 1200),
        (["experiment=mine", "scale=lu2014"], 364),
        (["+sizes=mine"], 1200),
    ],
)
def test_minutes_lower_only_the_sizes_that_the_user_has_not_set(capsys, overrides, gaussians):
    write("experiment/mine", HEADER + "sizes: {gaussians: 1200}\r\n", encoding="utf-8-sig")
    write("sizes/mine", "gaussians: 1200\n")
    shown = OmegaConf.create(printed(capsys, "--config-dir=conf", *MINUTES, *overrides, "name=a", "--cfg", "job"))
    shown.logger = {}
    job = check_config(shown)
    assert shown.sizes.gaussians == job.system.model.gaussians == gaussians
    assert shown.sizes.states == job.steps["tri_tree"].states == 201


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.gausians=9", r"Did you mean model.gaussians\? To add a new key, write \+model.gausians=9"),
        ("modle.gaussians=9", r"Did you mean model.gaussians\?"),
        ("gaussians=9", "Did you mean sizes.gaussians or model.gaussians"),
        ("steps.lexicon.kinds=1", r"Did you mean steps.lexicon.kind\?"),
        ("steps.train.held_out=true", r"is not in the configuration yet. To add it, write \+steps.train.held_out=true"),
        ("sytem=tri", r"Did you mean system\?"),
        ("hydra/lancher=local", r"Did you mean hydra/launcher\?"),
        ("hydra/launcher=slrum", r"Did you mean slurm\?"),
        ("system=tandme", r"Did you mean tandem\?"),
        ("system=plda", "Did you mean lu2014/plda or pretrained/plda"),
        ("mdel@steps.tri.model=plda", r"Did you mean model\?"),
        ("model.kind=gnm", r"Did you mean gmm\?"),
        ("hydra.launcher=slurm", "is written with a slash: hydra/launcher=slurm"),
        ("+experiment=lu2014", "without a plus"),
        ("decode.beam=${steps.nope}", r"decode.beam refers to a key that this configuration lacks \(.*steps.nope"),
        ("experiment=null", "~GROUP takes it away"),
    ],
)
def test_a_slip_is_mended(loader, override, message):
    with pytest.raises(TandemError, match=message), hydra_errors():
        check_config(loader.load_configuration("config", [override, "name=a", "logger=none"], RunMode.RUN))


def test_a_slip_in_a_file_is_mended():
    write("experiment/group", HEADER + "defaults: [{override /modle: plda}]\n")
    with pytest.raises(TandemError, match=r"experiment/group.yaml: there is no group modle. Did you mean model\?"):
        compose_job("experiment=group", config_dir="conf")
    own = "sizes: {gausians: 9, gaussian: 8, mine: 7}\nmodel: {gaussians: '${sizes.gaussian}'}\n"
    write("experiment/size", HEADER + own)
    job = compose_job("experiment=size", "system=tri", "logger=none", config_dir="conf")
    assert job.warnings == ("Nothing reads sizes.gausians. Did you mean sizes.gaussians?",)


def test_a_misspelt_command_is_mended():
    with pytest.raises(TandemError, match=r"Did you mean transcribe\?"):
        launch(["trancribe", "model"], SUBCOMMANDS)


@pytest.mark.parametrize("copied", ["system/tri", "system/tandem", "data/an4", "experiment/lu2014", "scale/lu2014"])
def test_a_file_without_its_header_is_named(copied):
    group = copied.partition("/")[0]
    write(f"{group}/mine", (config_folder() / f"{copied}.yaml").read_text().removeprefix(HEADER))
    with pytest.raises(TandemError, match=rf"conf/{group}/mine.yaml: its first line must be `# @package _global_`"):
        compose_job(f"{group}=mine", config_dir="conf")


def test_a_file_that_needs_no_header_is_taken():
    write("data/mine", "kind: folder\nroot: speech\n")
    assert compose_job("data=mine", "system=mono", config_dir="conf").data.root.name == "speech"


@pytest.mark.parametrize("path", ["données/t.txt", "lr=0.1/t (1).txt", "2024", "1e3"])
def test_every_key_that_takes_a_path_takes_any(loader, path):
    keys = ["data.lm_text", "data.noise", "other_data.lexicon", "decode.rescore_text", "decode.neural_lm", "store"]
    keys += ["encoder.name", "hydra.sweep.dir", "hydra.sweep.subdir", "+steps.mine.path"]
    keys += ["+sizes.of_a_plugin"] if "/" in path else []
    config = loader.load_configuration("config", quote_paths([f"{key}={path}" for key in keys]), RunMode.RUN)
    assert [OmegaConf.select(config, key.lstrip("+")) for key in keys] == [path] * len(keys)


@pytest.mark.parametrize(
    ("override", "path"),
    [
        ("hydra.run.dir=runs/lr=0.1,seed=2", "runs/lr=0.1,seed=2"),
        ("hydra.run.dir=[old]", "[old]"),
        ("hydra.sweep.subdir=seed=${seed},${store}", "seed=0,store"),
        ("hydra.sweep.dir=${store},${oc.select:nothing,x}", "store,x"),
        ("data.lm=${store}/données (2).arpa", "store/données (2).arpa"),
        ("data.lm=${oc.select:nothing,x}/a.arpa", "x/a.arpa"),
    ],
)
def test_a_path_may_hold_commas_and_interpolations(loader, override, path):
    config = loader.load_configuration("config", quote_paths([override]), RunMode.RUN)
    assert OmegaConf.select(config, override.partition("=")[0]) == path


def test_what_is_no_path_keeps_its_type():
    same = ["+net.noise=0.1", "seed=1", "decode.beam=interval(1,2)", "system=lu2014/gmm,lu2014/plda", "~data.lm"]
    same += ["data.lm=${store}/a,${store}/b", "features.path=[${store}/a,b]"]
    assert quote_paths(same) == same


def test_under_chdir_paths_start_where_the_command_was_typed(loader, tmp_path):
    for folder in ("whisper", "an4", "tri", "train", "noise"):
        os.mkdir(folder)
    overrides = ["data=librispeech", "data.root=an4", "data.train=[train]", "data.lm=${data.root}/lm", "name=tri"]
    overrides += ["encoder.name=whisper", "decode.neural_lm=openai/gpt2", "features=external", "features.path=[a,/b]"]
    overrides += ["+sizes.mix={_target_:noise,cuts:./noise,name:noise}", "hydra.job.chdir=true"]
    config = loader.load_configuration("config", overrides, RunMode.RUN)
    moved = [config.store, config.data.root, config.data.lm, config.encoder.name, config.sizes.mix.cuts]
    assert moved == [str(tmp_path / name) for name in ("store", "an4", "an4/lm", "whisper", "noise")]
    assert config.features.path == [str(tmp_path / "a"), "/b"]
    kept = [config.data.train[0], config.name, config.decode.neural_lm, config.sizes.mix.name]
    assert kept == ["train", "tri", "openai/gpt2", "noise"]


def test_the_resolved_configuration_is_short_and_gives_the_same_job(capsys):
    text = printed(capsys, "system=best", "logger=none", "--cfg", "job", "--resolve")
    assert len(text.splitlines()) < 1000
    assert "${sizes" not in text
    assert yaml.safe_load(text)["steps"]["lda"]["input"] == "${steps.cmvn}"
    again, composed = check_config(OmegaConf.create(text)), compose_job("system=best", "logger=none")
    assert (again.steps["tri"], again.net, again.decode) == (composed.steps["tri"], composed.net, composed.decode)


def test_hydras_settings_resolve(capsys):
    settings = yaml.safe_load(printed(capsys, "system=mono", "hydra/launcher=slurm", "--cfg", "hydra", "--resolve"))
    assert settings["hydra"]["run"]["dir"].startswith("runs/demo/mono/")
    assert settings["hydra"]["launcher"]["nodes"] == 1


def test_the_help_lists_what_can_be_chosen_and_the_version_is_ours(capsys):
    text = printed(capsys, "--help")
    assert "lu2014/plda" in text
    assert not re.search(r"parts|system/", text)
    assert all(f"tandem {name} " in text for name in SUBCOMMANDS)
    with pytest.raises(SystemExit):
        launch(["seed=1", "--version"])
    assert capsys.readouterr().out == f"tandem {__version__}\n"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("tandem tra", ["trainer.", "trainer=", "transcribe"]),
        ("tandem -m system=tri,lu2014/sg", ["system=tri,lu2014/sgmm", "system=tri,lu2014/sgmm_tandem"]),
        ("tandem plan model=plda model.floor_s", ["model.floor_scale="]),
        ("tandem score model data=kal", ["data=kaldi"]),
        ("tandem --config-dir conf experiment=m", ["experiment=mine"]),
        ("tandem data.root=./co", ["data.root=./conf/"]),
        ("tandem data.root=co", ["data.root=conf/"]),
        ("tandem report runs --o", ["--output", "--overwrite"]),
        ("tandem store p", ["prune"]),
        ("tandem system=nope decode.be", []),
        ("tandem transcribe ", []),
        ("tandem --mu", ["--multirun"]),
    ],
)
def test_tab_completion(line, expected):
    write("experiment/mine", HEADER)
    assert completions(line, SUBCOMMANDS) == expected
