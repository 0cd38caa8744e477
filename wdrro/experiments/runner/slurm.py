"""Dask workers as Slurm jobs. dask-jobqueue alone would wait for ever on jobs that are refused or gone."""

import contextlib
import shutil
import subprocess
from collections.abc import Iterator
from typing import Any

import dask.config
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Status

from wdrro.experiments.runner.schema import SlurmConfig
from wdrro.experiments.runner.threads import ONE_THREAD
from wdrro.model.errors import InputError


class _Submission(SLURMJob):
    """Exports our variables, and keeps a refusal's message, which the cluster's thread would only log."""

    refusal = ""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # Given as an argument, the exports would replace the prologue in the user's jobqueue.yaml.
        exports = [f"export {name}={count}" for name, count in ONE_THREAD.items()]
        exports.append("export DASK_DISTRIBUTED__WORKER__DAEMON=False")
        self._job_script_prologue: list[str] = [*exports, *(self._job_script_prologue or ())]

    async def start(self) -> None:
        try:
            await super().start()
        except (RuntimeError, ValueError, OSError) as error:
            self.refusal = str(error).rpartition("stderr:")[2].strip() or str(error)
            self.status = Status.running

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed


@contextlib.contextmanager
def submitted_jobs(config: SlurmConfig) -> Iterator[SLURMCluster]:
    """Submit the jobs, and cancel them at the end."""
    if shutil.which("sbatch") is None:
        raise InputError("executor=slurm needs sbatch on the PATH; run it on the cluster's login node")
    # One core per job, whatever jobqueue.yaml says: threads of one process would spoil the cells' CPU times.
    options = {"cores": 1, "processes": 1, **config.cluster, "job_cls": _Submission}
    section = f"jobqueue.{options.get('config_name') or 'slurm'}"
    options["job_name"] = options.get("job_name") or _set_by_user(f"{section}.name") or "wdrro"
    options["memory"] = options.get("memory") or _set_by_user(f"{section}.memory") or "4GB"
    options["walltime"] = options.get("walltime") or _set_by_user(f"{section}.walltime") or "01:00:00"
    try:
        cluster = SLURMCluster(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"executor.cluster: {error}") from None

    async def submit() -> None:
        cluster.scale(jobs=config.jobs)
        await cluster

    with cluster:
        cluster.sync(submit)
        for job in cluster.workers.values():
            if job.refusal:
                raise InputError(f"Slurm refused a job: {job.refusal}")
        yield cluster


def _set_by_user(key: str) -> Any:
    """Return the value of a Dask setting, or ``None`` if it is only dask-jobqueue's default."""
    value = dask.config.get(key, None)
    if value != dask.config.get(key, None, config=dask.config.merge(*dask.config.defaults)):
        return value
    return dask.config.get(key, None, config=dask.config.collect())  # a file may repeat the default


def check_jobs(cluster: SLURMCluster) -> None:
    """Raise an error if no worker is connected and ``squeue`` knows none of the jobs any more."""
    if cluster.scheduler.workers or shutil.which("squeue") is None:
        return
    if numbers := ",".join(job.job_id for job in list(cluster.workers.values())):
        listed = subprocess.run(["squeue", "--noheader", "--jobs", numbers], capture_output=True)
        if listed.stdout.strip() or (listed.returncode and b"Invalid job id" not in listed.stderr):
            return
    raise InputError(
        "every Slurm job has ended with cells still to compute; see the jobs' slurm-*.out, or raise "
        "executor.cluster.walltime. The same command continues the run"
    )
