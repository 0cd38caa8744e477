import socket
import sys
import threading

import dask
import psutil
import pytest
from distributed import LocalCluster

from tests.experiments.runner import toy
from wdrro import InputError
from wdrro.experiments.runner.cluster import slurm_cluster
from wdrro.experiments.runner.run import run_jobs


def run(job):
    return run_jobs([job], on_saved=lambda job: None)


def test_a_run_outlives_a_killed_dask_worker(toy_job, tmp_path):
    def kill_the_worker_of_cell_three():
        try:
            toy.wait_until(lambda: 3 in toy.started(tmp_path))
            psutil.Process(next(note[2] for note in toy.diary(tmp_path) if note[1] == 3)).kill()
            toy.wait_until(lambda: toy.started(tmp_path).count(3) == 2)
        finally:
            (tmp_path / "wait-3").unlink()

    (tmp_path / "wait-3").touch()
    killer = threading.Thread(target=kill_the_worker_of_cell_three)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        job = toy_job("executor=dask", f"executor.address={cluster.scheduler_address}")
        killer.start()
        assert run(job) == []
    killer.join()
    assert len({note[2] for note in toy.diary(tmp_path, "start") if note[1] == 3}) == 2
    assert (job.results_dir / "draws.csv").read_text() == toy.expected_csv()


def test_without_an_address_dask_starts_its_own_cluster_and_reports_a_failed_cell(toy_job, tmp_path):
    (tmp_path / "fail-1").touch()
    job = toy_job("executor=dask")
    (failure,) = run(job)
    assert "draw(index=1) failed: ArithmeticError" in failure
    assert len(list(job.cache_dir.glob("cells/toy/*.json"))) == 3


def test_the_slurm_job_script_carries_the_settings(toy_job):
    job = toy_job(
        "executor=slurm",
        "executor.cluster.queue=short",
        "executor.cluster.walltime='00:20:00'",
        "+executor.cluster.job_script_prologue=['module load python']",
        "+executor.cluster.scheduler_options={host:'127.0.0.1',dashboard_address:'127.0.0.1:0'}",
    )
    with slurm_cluster(job.executor) as cluster:
        script = cluster.job_script()
    for line in ("-p short", "-t 00:20:00", "--cpus-per-task=1", "OMP_NUM_THREADS=1", "module load python"):
        assert line in script
    assert "tcp://127.0.0.1:" in script
    assert "--nthreads 1" in script


def test_a_missing_scheduler_sbatch_or_extra_is_named(toy_job, tmp_path, monkeypatch):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler"):
            run(toy_job("executor=dask", f"executor.address=tcp://127.0.0.1:{deaf.getsockname()[1]}"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="sbatch"):
        run(toy_job("executor=slurm"))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="extra 'dask'"):
        run(toy_job("executor=dask"))
