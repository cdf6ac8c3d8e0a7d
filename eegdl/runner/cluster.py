"""Running folds on Dask workers, which need eegdl installed but no shared disk."""

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from eegdl.errors import InputError
from eegdl.results.fold import Failure
from eegdl.results.study import Prepared
from eegdl.runner.cluster_post import ClusterPost
from eegdl.runner.workers import ONE_THREAD, Done, InProcess, Work, attempt

SLURM = "slurm"
_CONNECT_SECONDS = 10
_SLURM_DEFAULTS = {"cores": 1, "processes": 1, "memory": "8GB", "walltime": "04:00:00"}


def slurm_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """One single-threaded worker a job. ``gpus: 1`` asks SLURM for a GPU for each."""
    arguments: dict[str, Any] = {**_SLURM_DEFAULTS, "job_name": "eegdl", **settings}
    if gpus := arguments.pop("gpus", 0):
        directives = arguments.get("job_extra_directives", [])
        arguments["job_extra_directives"] = [*directives, f"--gres=gpu:{gpus}"]
    exports = [f"export {name}={value}" for name, value in ONE_THREAD.items()]
    arguments["job_script_prologue"] = [*exports, *arguments.get("job_script_prologue", [])]
    return arguments


class Cluster(InProcess):
    """A running scheduler at ``address``, or ``n_jobs`` SLURM jobs that this process submits."""

    is_local = False

    def __init__(self, address: str, slurm: Mapping[str, Any], n_jobs: int) -> None:
        try:
            from dask_jobqueue import SLURMCluster
            from distributed import Client
        except ImportError as error:
            raise InputError('--cluster needs Dask: pip install ".[cluster]"') from error
        self.jobs, self.n_jobs = None, n_jobs
        self.sent: dict[int, tuple[Prepared, Any]] = {}
        if address == SLURM:
            self.jobs = _submit(SLURMCluster, slurm, n_jobs)
        try:
            self.client = Client(
                self.jobs or address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error

    def run(self, work: Sequence[Work]) -> Iterator[tuple[int, Done]]:
        from distributed import KilledWorker, as_completed

        futures = {
            self.client.submit(_attempt, self._shared(prepared), _Opaque(tasks), pure=False): index
            for index, (prepared, tasks) in enumerate(work)
        }
        for future in as_completed(list(futures), loop=self.client.loop):
            try:
                outcome = future.result().content
            except KilledWorker as error:
                outcome = Failure(str(error), worker_died=True)
            except Exception as error:
                outcome = Failure.of(error)
            yield futures.pop(future), outcome
            future.release()

    def n_workers(self) -> int:
        # SLURM's jobs may still be queued, and a scheduler's workers may be yet to come.
        return (0 if self.jobs else len(self.client.nthreads())) or self.n_jobs

    def post(self) -> ClusterPost:
        return ClusterPost(self.client)

    def close(self) -> None:
        self.client.close()
        if self.jobs is not None:
            self.jobs.close()

    def _shared(self, prepared: Prepared) -> Any:
        """The data as a task's result, which a worker fetches once.

        Scattered data would be lost with the workers that hold it. A task can be run again.
        """
        if id(prepared) not in self.sent:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self.sent[id(prepared)] = (
                    prepared,
                    self.client.submit(_data, _Opaque(prepared), pure=False),
                )
        return self.sent[id(prepared)][1]


def _submit(cluster_class: Any, settings: Mapping[str, Any], n_jobs: int) -> Any:
    import shutil

    if shutil.which(cluster_class.job_cls.submit_command) is None:
        raise InputError("--cluster slurm needs sbatch, which is not on the PATH here.")
    arguments = slurm_arguments(settings)
    options = {
        "dashboard": False,
        "dashboard_address": None,
        **arguments.pop("scheduler_options", {}),
    }
    try:
        jobs = cluster_class(scheduler_options=options, silence_logs=logging.ERROR, **arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"dask-jobqueue refuses the slurm settings: {error}") from error
    jobs.scale(jobs=n_jobs)
    return jobs


class _Opaque:
    """Keeps Dask from taking a dataclass apart in search of its own collections."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _data(prepared: _Opaque) -> _Opaque:
    return prepared


def _attempt(prepared: _Opaque, tasks: _Opaque) -> _Opaque:
    return _Opaque(attempt(prepared.content, tasks.content))
