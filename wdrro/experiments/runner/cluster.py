"""Workers on a Dask cluster, Slurm included. Dask runs a lost worker's cells again elsewhere."""

import contextlib
import importlib
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from wdrro.experiments.runner.cells import Outcome, Work, compute, failure
from wdrro.experiments.runner.local import ONE_THREAD
from wdrro.experiments.runner.schema import DaskConfig, SlurmConfig
from wdrro.model.errors import InputError


class DaskPool:
    """The counterpart of ``LocalPool``. Workers need the same wdrro, but no shared file system."""

    def __init__(self, config: DaskConfig | SlurmConfig, local_workers: int) -> None:
        self._distributed = _optional("distributed")
        with contextlib.ExitStack() as stack:
            if isinstance(config, SlurmConfig):
                cluster = stack.enter_context(_submit_slurm_jobs(config))
            else:
                cluster = config.address or stack.enter_context(self._local_cluster(local_workers))
            try:
                self._client = stack.enter_context(self._distributed.Client(cluster))
            except (OSError, ValueError) as error:
                raise InputError(f"executor.address: no Dask scheduler at {cluster} ({error})") from None
            self.close = stack.pop_all().close

    def map(self, works: Mapping[Path, Work]) -> Iterator[tuple[Path, Outcome]]:
        futures = {
            self._client.submit(compute, work, pure=False, priority=-rank): name
            for rank, (name, work) in enumerate(works.items())
        }
        for future in self._distributed.as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # such as a cell that killed every worker it was sent to
                outcome = failure(error)
            yield futures[future], outcome
            future.release()

    def _local_cluster(self, workers: int) -> Any:
        # A daemon could not start the subprocesses that some cells need.
        _optional("dask").config.set(
            {"distributed.worker.daemon": False, "distributed.nanny.pre-spawn-environ": ONE_THREAD}
        )
        return self._distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        )


def slurm_cluster(config: SlurmConfig) -> Any:
    """Return a ``SLURMCluster`` that has submitted no job yet."""
    options = {"cores": 1, "processes": 1, "job_name": "wdrro", **config.cluster}
    exports = [f"export {name}={count}" for name, count in ONE_THREAD.items()]
    exports.append("export DASK_DISTRIBUTED__WORKER__DAEMON=False")
    options["job_script_prologue"] = [*exports, *(options.get("job_script_prologue") or ())]
    try:
        return _optional("dask_jobqueue").SLURMCluster(**options)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"executor.cluster: {' '.join(str(error).split())}") from None


@contextlib.contextmanager
def _submit_slurm_jobs(config: SlurmConfig) -> Iterator[Any]:
    if shutil.which("sbatch") is None:
        raise InputError("executor=slurm needs sbatch on the PATH; run it on the cluster's login node")
    with slurm_cluster(config) as cluster:
        cluster.scale(jobs=config.jobs)
        yield cluster


def _optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"this executor needs {module}; install wdrro with its extra 'dask'") from None
