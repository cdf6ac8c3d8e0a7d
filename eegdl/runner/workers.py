"""Running folds in this process, or in one-thread worker processes that share the data."""

import gc
import multiprocessing
import os
import shutil
import sys
import tempfile
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eegdl.processes import follow_parent, keep_freed_memory
from eegdl.results.fold import Failure, FoldResult
from eegdl.results.study import Prepared
from eegdl.runner.epochs import Post
from eegdl.transforms.rows import LARGEST_COPY

if TYPE_CHECKING:
    from eegdl.runner.fold import FoldTask

Tasks = Sequence["FoldTask"]
Work = tuple[Prepared, Tasks]
# A group of folds succeeds or fails as one.
Done = list[FoldResult] | Failure
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_ATTEMPTS = 2


def attempt(prepared: Prepared, tasks: Tasks) -> Done:
    """The folds' results, or why there are none. A failure must not stop the other folds."""
    from eegdl.runner.fold import run_folds

    try:
        return run_folds(prepared, tasks)
    except Exception as error:
        return Failure.of(error)


class InProcess:
    """Also the interface of the other pools."""

    is_local = True

    def run(self, work: Sequence[Work]) -> Iterator[tuple[int, Done]]:
        """Each piece's index and outcome, in the order in which they finish."""
        for index, (prepared, tasks) in enumerate(work):
            yield index, attempt(prepared, tasks)

    def n_workers(self) -> int:
        return 1

    def post(self) -> Post:
        """A way for its workers to reach this process while they work."""
        return Post()

    def close(self) -> None:
        pass


class Processes(InProcess):
    """Each worker has an executor of its own, so that its death costs no other worker's fold."""

    def __init__(self, count: int, gpus: Sequence[str] = (), may_fork: bool = True) -> None:
        self.gpus = gpus
        self.scratch = Path(tempfile.mkdtemp(prefix="eegdl-"))
        self.stored: dict[int, tuple[Prepared, Path]] = {}
        may_fork = may_fork and not gpus and _is_safe_to_fork()
        self.executors = [self._start(slot, may_fork) for slot in range(count)]

    def run(self, work: Sequence[Work]) -> Iterator[tuple[int, Done]]:
        waiting, idle = deque(range(len(work))), list(range(len(self.executors)))
        running: dict[Future[Any], tuple[int, int]] = {}
        deaths = [0] * len(work)

        def hand_out() -> None:
            while waiting and idle:
                index, slot = waiting.popleft(), idle.pop()
                running[self._submit(slot, *work[index])] = index, slot

        hand_out()
        while running:
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            index, slot = running.pop(future)
            idle.append(slot)
            outcome = None
            try:
                outcome = future.result()
            except BrokenExecutor:
                self._restart(slot)
                deaths[index] += 1
                if deaths[index] < _ATTEMPTS and len(work[index][1]) == 1:
                    waiting.appendleft(index)
                else:
                    outcome = Failure(
                        "Its worker died twice, most likely for lack of memory.", worker_died=True
                    )
            except Exception as error:
                outcome = Failure.of(error)
            # Workers get their next fold before the caller turns to this result.
            hand_out()
            if outcome is not None:
                yield index, outcome

    def n_workers(self) -> int:
        return len(self.executors)

    def close(self) -> None:
        for executor in self.executors:
            executor.shutdown(kill_workers=True)
        shutil.rmtree(self.scratch, ignore_errors=True)

    def _start(self, slot: int, may_fork: bool) -> Any:
        """A forked worker has the libraries imported already, which saves seconds.

        Once a run is under way, though, this process has threads whose locks a fork would inherit.
        """
        from joblib.externals.loky import ProcessPoolExecutor

        # What Apple's GPU lacks then runs on the CPU. torch reads this as it is imported.
        fallback = os.environ.get("PYTORCH_ENABLE_MPS_FALLBACK", "1")
        environment = {**ONE_THREAD, "PYTORCH_ENABLE_MPS_FALLBACK": fallback}
        if self.gpus:
            environment["CUDA_VISIBLE_DEVICES"] = self.gpus[slot % len(self.gpus)]
        executor = ProcessPoolExecutor(
            1,
            context=multiprocessing.get_context("fork") if may_fork else None,
            initializer=_prepare_worker,
            initargs=(os.getpid(), self.scratch),
            env=environment,
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork.*", DeprecationWarning)
            executor.submit(_import_libraries)
        return executor

    def _restart(self, slot: int) -> None:
        self.executors[slot].shutdown(kill_workers=True)
        self.executors[slot] = self._start(slot, may_fork=False)

    def _submit(self, slot: int, prepared: Prepared, tasks: Tasks) -> Future[Any]:
        if id(prepared) not in self.stored:
            path = self.scratch / f"{len(self.stored)}.npy"
            np.save(path, prepared.trials.X)
            if prepared.trials.X.nbytes > LARGEST_COPY:
                # The same values, in the pages that the workers map instead of a second copy.
                object.__setattr__(prepared.trials, "X", np.asarray(np.load(path, mmap_mode="r")))
            # The object is kept, so that its id is not given to another.
            self.stored[id(prepared)] = prepared, path
        light = replace(prepared, trials=replace(prepared.trials, X=np.zeros(0)))
        arguments = (light, self.stored[id(prepared)][1], tasks)
        try:
            return self.executors[slot].submit(_attempt_on_file, *arguments)
        except BrokenExecutor:
            self._restart(slot)
            return self.executors[slot].submit(_attempt_on_file, *arguments)


def _attempt_on_file(light: Prepared, path: Path, tasks: Tasks) -> Done:
    # Mapped, so that all workers read the same pages of memory.
    X = np.asarray(np.load(path, mmap_mode="r"))
    return attempt(replace(light, trials=replace(light.trials, X=X)), tasks)


def _import_libraries() -> None:
    import eegdl.runner.fold  # noqa: F401


def _prepare_worker(parent: int, scratch: Path) -> None:
    import torch

    follow_parent(parent, lambda: shutil.rmtree(scratch, ignore_errors=True))
    torch.set_num_threads(1)
    tempfile.tempdir = str(scratch)
    keep_freed_memory()
    # The collector need not walk the libraries' objects, nor copy their pages by touching them.
    gc.freeze()


def _is_safe_to_fork() -> bool:
    """CUDA and macOS's libraries cannot be forked. Nor can autograd, once it has started its
    threads, which it does for any kind of accelerator.
    """
    import torch

    if sys.platform != "linux" or torch.cuda.device_count() or torch.xpu.is_initialized():
        return False
    try:
        names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    except OSError:
        return False
    return not any(name.startswith("pt_autograd") for name in names)
