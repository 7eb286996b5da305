"""The Slurm launcher, against shell scripts that stand in for Slurm's commands."""

import os
import signal
import threading
from pathlib import Path

import pytest
import yaml

from tandem import TandemError
from tandem.launching import slurm

SLURM = ["-m", "hydra/launcher=slurm", "hydra.sweep.dir=s"]
# The folder `queue` has a file with the state of each job. With a file `hold`, jobs stay pending.
COMMANDS = {
    "sbatch": r"""
        [ -e refuse ] && { echo "sbatch: error: invalid partition specified" >&2; exit 1; }
        id=$(ls scripts | wc -l); id=$((id + 1)); cp "$1" scripts/$id
        last=$(sed -n 's/.*--array=0-\([0-9]*\).*/\1/p' "$1")
        for task in $(seq 0 ${last:-0}); do
            job=$id${last:+_$task}
            echo PENDING > queue/$job
            [ -e hold ] && continue
            (
                export JOB=$job SLURM_JOB_ID=$id SLURM_PROCID=0 SLURM_LOCALID=0 SLURM_NTASKS=1 SLURM_NODEID=0
                [ -n "$last" ] && export SLURM_ARRAY_JOB_ID=$id SLURM_ARRAY_TASK_ID=$task
                echo RUNNING > queue/$job
                bash scripts/$id && state=COMPLETED || state=FAILED
                grep -q CANCELLED queue/$job || echo $state > queue/$job
            ) > /dev/null 2>&1 &
        done
        echo "Submitted batch job $id"
    """,
    "srun": 'shift 3; mkdir -p s/.submitit/$JOB; exec "$@" > s/.submitit/$JOB/${JOB}_0_log.out 2>&1',
    "squeue": 'for job in $(ls queue); do echo "$job $(cat queue/$job)"; done',
}


@pytest.fixture(autouse=True)
def _stand_ins(sweeps, tmp_path, monkeypatch):
    for folder in ("bin", "queue", "scripts"):
        (tmp_path / folder).mkdir()
    for name, script in COMMANDS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/bash\n{script}")
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setattr(slurm, "POLL_SECONDS", 0.1)


def state(job):
    return Path("queue", job).read_text().strip()


def test_slurm_records_a_failed_job_as_failed(sweeps):
    with pytest.raises(TandemError, match="1 of 2 jobs failed"):
        sweeps.run(*SLURM, "name=a,fail", "hydra.sweep.subdir=${hydra.job.id}")
    sweeps.until(lambda: [state("1_0"), state("1_1")] == ["COMPLETED", "FAILED"])
    assert sweeps.results("s/1_0")["swept"] == {"name": "a"}
    assert sweeps.failure("s/1_1") == "The corpus of fail is empty.\n"


def test_a_search_goes_on_after_scancel(sweeps):
    def cancel():
        sweeps.until(lambda: list(Path("s").glob("*/pid")))
        (pid,) = Path("s").glob("*/pid")
        Path(f"queue/1_{pid.parent.name}").write_text("CANCELLED")
        os.kill(int(pid.read_text()), signal.SIGTERM)

    threading.Thread(target=cancel, daemon=True).start()
    grid = ["hydra/sweeper/sampler=grid", "hydra.sweeper.n_jobs=2", "name=wait,a"]
    sweeps.run(*SLURM, "hydra/sweeper=optuna", *grid)
    assert yaml.safe_load(Path("s/optimization_results.yaml").read_text())["best_params"] == {"name": "a"}
    (cancelled,) = [path.parent for path in Path("s").glob("*/pid")]
    (output,) = Path(f"s/.submitit/1_{cancelled.name}").glob("*.out")
    sweeps.until(lambda: "Slurm stopped the job" in output.read_text())
    assert "ended as CANCELLED" in sweeps.failure(cancelled)
    assert "Traceback" not in output.read_text()


def test_a_job_that_runs_out_of_time_for_good_says_what_to_raise(sweeps):
    def warn():
        sweeps.until(Path("s/0/pid").exists)
        os.kill(int(Path("s/0/pid").read_text()), signal.SIGUSR2)

    threading.Thread(target=warn, daemon=True).start()
    with pytest.raises(TandemError, match="1 of 1 jobs failed"):
        sweeps.run(*SLURM, "name=wait", "hydra.launcher.timeout_min=1", "hydra.launcher.max_num_timeout=0")
    assert "Raise hydra.launcher.timeout_min" in sweeps.failure("s/0")
    assert "Traceback" not in Path("s/0/tandem.log").read_text()


def test_ctrl_c_names_the_jobs_that_go_on(sweeps):
    Path("hold").touch()
    launcher = sweeps.start(*SLURM, "trainer.num_nodes=1,2", "seed=0,1,2")
    sweeps.until(lambda: list(Path("s").glob(".submitit/2_2/*.pkl")))
    Path("queue/1_1").write_text("CANCELLED")
    sweeps.until(Path("s/1/failure.txt").exists)
    launcher.send_signal(signal.SIGINT)
    message = launcher.communicate()[1]
    assert "5 of the jobs go on under Slurm: 1_[0,2], 2_[0-2]. To cancel them: scancel 1 2" in message
    assert "Traceback" not in message
    assert "It had not started" in sweeps.failure("s/1")
    assert not Path("s/0/failure.txt").exists()
    assert yaml.safe_load(Path("s/5/.hydra/config.yaml").read_text())["seed"] == 2
    assert ["--nodes=2" in Path("scripts", array).read_text() for array in "12"] == [False, True]


def test_slurms_refusal_is_passed_on(sweeps):
    Path("refuse").touch()
    with pytest.raises(TandemError, match=r"Slurm refused the jobs: .*invalid partition"):
        sweeps.run(*SLURM, "seed=0,1")
