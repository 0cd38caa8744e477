import os
import socket
import sys
import threading

import dask
import psutil
import pytest
from distributed import LocalCluster

from tests.experiments.runner import toy
from wdrro import InputError
from wdrro.experiments.runner import cluster, slurm
from wdrro.experiments.runner.run import run_experiments

SLURM = (
    "executor=slurm",
    "+executor.cluster.scheduler_options={host:'127.0.0.1',dashboard_address:'127.0.0.1:0'}",
)


def compute(run):
    return run_experiments([run], on_saved=lambda run: None)


def test_a_run_outlives_a_killed_dask_worker(toy_run, tmp_path):
    def kill_the_worker_of_cell_three():
        try:
            toy.wait_until(lambda: 3 in toy.started(tmp_path))
            psutil.Process(next(note[2] for note in toy.diary(tmp_path) if note[1] == 3)).kill()
            toy.wait_until(lambda: toy.started(tmp_path).count(3) == 2)
        finally:
            (tmp_path / "wait-3").unlink()

    (tmp_path / "wait-3").touch()
    killer = threading.Thread(target=kill_the_worker_of_cell_three)
    threads = {"distributed.nanny.pre-spawn-environ": {"OMP_NUM_THREADS": 2, "OPENBLAS_NUM_THREADS": 2}}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(threads), LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as own:
        run = toy_run("executor=dask", f"executor.address={own.scheduler_address}")
        killer.start()
        assert compute(run) == []
    killer.join()
    assert len({note[2] for note in toy.diary(tmp_path, "start") if note[1] == 3}) == 2
    assert {note[3] for note in toy.diary(tmp_path)} == {1}
    assert (run.results_dir / "draws.csv").read_text() == toy.expected_csv()


def test_without_an_address_dask_starts_its_own_cluster_and_reports_a_failed_cell(toy_run, tmp_path):
    (tmp_path / "fail-1").touch()
    run = toy_run("executor=dask")
    (failure,) = compute(run)
    assert "draw(index=1) failed: ArithmeticError" in failure
    assert len(list(run.cache_dir.glob("cells/toy/*.json"))) == 3


@pytest.fixture
def mock_slurm(tmp_path, monkeypatch):
    """Return a function that puts Slurm's commands on the PATH, with the given body for sbatch."""
    if sys.platform == "win32":
        pytest.skip("the stand-ins for Slurm are shell scripts")

    def install(sbatch):
        for name, body in {
            "sbatch": sbatch,
            "squeue": "",
            "scancel": f"echo $1 >> {tmp_path}/cancelled",
        }.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    return install


def test_slurm_jobs_carry_the_settings_and_their_end_ends_the_run(toy_run, mock_slurm, tmp_path, monkeypatch):
    mock_slurm(f"cp $1 {tmp_path}/script; echo Submitted batch job 7")
    monkeypatch.setattr(cluster, "CHECK_SECONDS", 0.05)
    run = toy_run(
        *SLURM,
        "executor.jobs=1",
        "executor.cluster.queue=short",
        "executor.cluster.walltime='00:20:00'",
        "+executor.cluster.job_script_prologue=['module load python']",
    )
    with pytest.raises(InputError, match="every Slurm job has ended"):
        compute(run)
    script = (tmp_path / "script").read_text()
    for line in ("-p short", "-t 00:20:00", "--cpus-per-task=1", "OMP_NUM_THREADS=1", "module load python"):
        assert line in script
    assert "tcp://127.0.0.1:" in script
    assert "--nthreads 1" in script


OWN_FILE = "{name: mine, memory: 8GiB, walltime: '00:30:00', cores: 8, job-script-prologue: [module load a]}"


@pytest.mark.filterwarnings("ignore:env_extra has been renamed")
@pytest.mark.parametrize(
    ("jobqueue", "overrides", "lines"),
    [
        ("slurm: {}", [], ["-J wdrro", "--mem=4G", "-t 01:00:00"]),
        (f"slurm: {OWN_FILE}", [], ["-J mine", "--mem=8G", "-t 00:30:00", "module load a"]),
        ("slurm: {env-extra: [module load b]}", [], ["module load b"]),
        (
            f"slurm: {OWN_FILE}",
            ["executor.cluster.memory=2GiB", "+executor.cluster.job_script_prologue=[module load c]"],
            ["--mem=2G", "DAEMON=False\nmodule load c"],
        ),
    ],
)
def test_slurm_takes_from_jobqueue_yaml_what_the_run_does_not_set(
    jobqueue, overrides, lines, toy_run, tmp_path, monkeypatch
):
    def show_script(job_cls, **options):
        raise RuntimeError(job_cls(**options).job_script())

    (tmp_path / "jobqueue.yaml").write_text(f"jobqueue: {{{jobqueue}}}")
    from_file = dask.config.collect([tmp_path], env={})
    monkeypatch.setattr(dask.config, "collect", lambda: from_file)
    monkeypatch.setattr(slurm, "SLURMCluster", show_script)
    monkeypatch.setattr(slurm.shutil, "which", lambda name: name)
    with (
        dask.config.set(jobqueue=dask.config.merge(*dask.config.defaults, from_file)["jobqueue"]),
        pytest.raises(RuntimeError) as script,
        slurm.submitted_jobs(toy_run("executor=slurm", *overrides).executor),
    ):
        pass
    for line in (*lines, "--cpus-per-task=1", "export OMP_NUM_THREADS=1"):
        assert line in str(script.value)


def test_a_refused_job_ends_the_run_and_cancels_the_others(toy_run, mock_slurm, tmp_path):
    first_only = f"mkdir {tmp_path}/taken 2>/dev/null && echo Submitted batch job 7 && exit"
    mock_slurm(f"{first_only}; echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1")
    with pytest.raises(InputError, match=r"refused a job: sbatch: error: QOSMaxSubmitJobPerUserLimit$"):
        compute(toy_run(*SLURM))
    assert set((tmp_path / "cancelled").read_text().split()) == {"7"}


def test_a_missing_scheduler_sbatch_or_extra_is_named(toy_run, tmp_path, monkeypatch):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler"):
            compute(toy_run("executor=dask", f"executor.address=tcp://127.0.0.1:{deaf.getsockname()[1]}"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="sbatch"):
        compute(toy_run("executor=slurm"))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="extra 'dask'"):
        compute(toy_run("executor=dask"))
