"""What Tandem asks of wandb. A stand-in takes the place of `wandb.init`, so nothing is sent."""

import os
import re
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import pytest
import wandb
import yaml
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
from wandb.sdk.lib.settings_file import SettingsFiles

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.dashboards.choice import open_dashboard

SERVER = "127.0.0.1:9"


@pytest.fixture
def started(tmp_path, monkeypatch):
    """Starts a job's dashboard in an empty home, and returns the arguments of `wandb.init`."""
    for name in [name for name in os.environ if name.startswith(("WANDB_", "SLURM_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(wandb, "init", Mock())

    def start(*overrides, folder="run", dies=False, **sweep):
        (tmp_path / folder).mkdir(exist_ok=True)
        job = compose_job("system=mono", *overrides)
        with suppress(KeyboardInterrupt), open_dashboard(job, {"overrides": overrides}, tmp_path / folder, **sweep):
            if dies:
                raise KeyboardInterrupt
        return wandb.init.call_args.kwargs

    return start


def save_setting(name, value, globally=False):
    """By the code behind `wandb offline`, `wandb init` and `wandb login --host`."""
    files = SettingsFiles(global_settings=Path("config/settings"), local_settings=Path("wandb/settings"))
    files.set(name, value, globally=globally)
    files.save()


def test_the_users_mode_and_login_decide(started, monkeypatch):
    assert started()["mode"] == "offline"
    Path("netrc").write_text(f"machine {SERVER}\n  login user\n  password {'0' * 40}\n")
    assert started()["mode"] == "offline"  # that login is for another server
    save_setting("base_url", f"http://{SERVER}", globally=True)
    assert started()["mode"] == "online"
    save_setting("mode", "disabled", globally=True)
    assert started()["mode"] == "disabled"
    save_setting("mode", "offline")
    assert started()["mode"] == "offline"
    monkeypatch.setenv("WANDB_MODE", "disabled")
    assert started()["mode"] == "disabled"
    monkeypatch.setenv("WANDB_MODE", "ofline")
    with pytest.raises(TandemError, match="no mode 'ofline'"):
        started()


def test_the_users_names_beat_the_defaults(started, monkeypatch):
    assert started()["project"] == "tandem"
    save_setting("project", "saved")
    assert started()["project"] == "saved"
    for name, value in {"PROJECT": "thesis", "RUN_GROUP": "week 3", "NAME": "first", "TAGS": "a,b"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    found = started()
    assert [found[key] for key in ("project", "group", "name")] == ["thesis", "week 3", "first"]
    assert found["tags"][:3] == ["a", "b", "demo"]
    assert started("logger.project=typed")["project"] == "typed"
    assert started("logger.wandb.project=2024")["project"] == "2024"
    assert started(sweep_name="monday")["group"] == "week 3"


def test_the_group_is_the_sweep_or_else_the_experiment(started):
    assert started("experiment=lu2014")["group"] == "lu2014"
    assert started("experiment=lu2014", sweep_name="monday")["group"] == "lu2014/monday"
    assert started("logger.group=mine", sweep_name="monday")["group"] == "mine"


def test_only_a_requeued_or_unfinished_job_goes_on_with_its_run(started, monkeypatch):
    monkeypatch.setenv("WANDB_BASE_URL", f"http://{SERVER}")
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    first = started(dies=True)
    second = started()
    assert (second["id"], second["resume"]) == (first["id"], "allow")
    assert started()["id"] != first["id"]
    monkeypatch.setenv("SLURM_JOB_ID", "71")
    first = started(folder="monday", dies=True)
    assert started(folder="tuesday")["id"] == first["id"]
    assert started("decode.beam=9", folder="monday")["id"] != first["id"]
    monkeypatch.setenv("SLURM_JOB_ID", "72")
    assert started(folder="wednesday")["id"] != first["id"]


def test_the_documented_sweep_composes_from_the_agents_arguments(started, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/dashboards.md").read_text("utf-8")
    sweep = yaml.safe_load(re.search(r"(?s)```yaml\n(method:.*?)```", page)[1])
    drawn = dict(zip(sweep["parameters"], [{"value": 2500}, {"value": False}]))
    *fixed, form = sweep["command"][2:]
    overrides = [*fixed, *create_sweep_command_args({"args": drawn})[form.strip("${}")]]
    job = compose_job(*overrides)
    assert (job.name, job.sizes["gaussians"], job.decode.tune) == ("tri", 2500, False)
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep")
    assert not {"project", "entity", "id"} & set(started())
