"""Workers on a Dask cluster, Slurm included. Dask runs a lost worker's cells again elsewhere."""

import contextlib
import importlib
import logging
import queue
import signal
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from wdrro.experiments.runner.cells import Outcome, Work, compute, failure
from wdrro.experiments.runner.schema import DaskConfig, SlurmConfig
from wdrro.experiments.runner.threads import ONE_THREAD
from wdrro.model.errors import InputError

CHECK_SECONDS = 15.0  # between looks at Slurm's queue, while no cell ends


class DaskPool:
    """The counterpart of ``LocalPool``. Workers need the same wdrro, but no shared file system."""

    def __init__(self, config: DaskConfig | SlurmConfig, local_workers: int) -> None:
        self._distributed = _optional("distributed")
        if not logging.getLogger().isEnabledFor(logging.DEBUG):  # it reports every connection to Hydra's log
            logging.getLogger("distributed").setLevel(logging.WARNING)
        self._check_workers: Callable[[], None] = lambda: None
        with contextlib.ExitStack() as stack:
            if isinstance(config, SlurmConfig):
                on_interrupt = signal.getsignal(signal.SIGINT)
                _optional("dask_jobqueue")
                if (
                    signal.getsignal(signal.SIGINT) is not on_interrupt
                ):  # Its import makes Ctrl-C a clean exit.
                    signal.signal(signal.SIGINT, on_interrupt)
                from wdrro.experiments.runner import slurm

                cluster: Any = stack.enter_context(slurm.submitted_jobs(config))
                self._check_workers = lambda: slurm.check_jobs(cluster)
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
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        while futures:
            try:
                future = ended.get(timeout=CHECK_SECONDS)
            except queue.Empty:
                self._check_workers()
                continue
            try:
                outcome = future.result()
            except Exception as error:  # such as a cell that killed every worker it was sent to
                outcome = failure(error)
            yield futures.pop(future), outcome
            future.release()

    def _local_cluster(self, workers: int) -> Any:
        # A daemon could not start the subprocesses that some cells need.
        _optional("dask").config.set(
            {"distributed.worker.daemon": False, "distributed.nanny.pre-spawn-environ": ONE_THREAD}
        )
        return self._distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        )


def _optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"this executor needs {module}; install wdrro with its extra 'dask'") from None
