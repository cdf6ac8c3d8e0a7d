"""Interrupted runs, failing folds, and other ways to spread the work."""

import errno
import gc
import io
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import numpy as np
import pandas as pd
import psutil
import pytest
from filelock import FileLock
from helpers import QUICK, flags, planted, same_predictions, save

import eegdl
from eegdl.cli import main
from eegdl.runner import fold
from eegdl.runner import jobs as execution
from eegdl.runner.cluster import slurm_arguments
from eegdl.runner.progress import Display

pytestmark = pytest.mark.usefixtures("no_figures")
COMMAND = [sys.executable, "-m", "eegdl", "train"]


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    """The second subject's folds are a group of their own, which takes five times as long."""
    trials = planted(200, subjects=2)
    fewer = trials[(trials.subject == "s2") | (np.arange(400) % 5 == 0)]
    path = save(fewer, tmp_path_factory.mktemp("data") / "data.npz")
    return {**QUICK, "data.path": path, "split.scheme": "run", "trainer.max_epochs": 40}


@pytest.fixture(scope="module")
def expected(settings, tmp_path_factory):
    return eegdl.train(settings, out=tmp_path_factory.mktemp("whole")).predictions


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("folds/*/result.pt")}


def started(settings, folder, stack, **more):
    """A run in a process group of its own, with its first fold on disk."""
    arguments = flags({**settings, "out": folder, **more})
    process = psutil.Popen(
        [*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    stack.callback(end, process)
    wait_for(lambda: finished(folder) or process.poll() is not None)
    return process


def end(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("number", "jobs"), [(signal.SIGKILL, 2), (signal.SIGINT, 2), (signal.SIGTERM, 1)]
)
def test_a_stopped_run_goes_on_where_it_was(number, jobs, settings, expected, tmp_path):
    with ExitStack() as stack:
        process = started(settings, tmp_path, stack, jobs=jobs)
        children = process.children(recursive=True)
        # Ctrl-C reaches the whole group, and the other two only the parent.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        error = process.communicate(timeout=120)[1]
        wait_for(lambda: all(map(is_gone, children)), 60)
    if number != signal.SIGKILL:
        assert (
            process.returncode == 128 + number and "Stopped" in error and "Traceback" not in error
        )
    before = finished(tmp_path)
    assert 0 < len(before) < 8
    assert same_predictions(eegdl.train(settings, out=tmp_path).predictions, expected)
    assert before.items() <= finished(tmp_path).items() and not list(tmp_path.rglob("*.partial"))


def test_a_stop_inside_a_constructor_is_told_plainly(monkeypatch):
    class Archive:
        def __init__(self, _):
            self.itself = self
            signal.raise_signal(signal.SIGTERM)
            self.file = io.BytesIO()

        def __del__(self):
            self.file.close()

    complaints = []
    monkeypatch.setattr(sys, "unraisablehook", complaints.append)
    monkeypatch.setattr("eegdl.cli.run_command", Archive)
    assert main([]) == 128 + signal.SIGTERM
    gc.collect()
    assert not complaints


def test_a_dead_workers_fold_is_run_again(settings, expected, tmp_path):
    with ExitStack() as stack:
        process = started(settings, tmp_path, stack, jobs=2)
        max(process.children(), key=lambda child: child.memory_info().rss).kill()
        process.communicate(timeout=240)
    assert process.returncode == 0 and same_predictions(eegdl.Run(tmp_path).predictions, expected)


def test_one_failed_fold_is_reported_and_the_rest_finish(
    settings, expected, tmp_path, monkeypatch, capsys
):
    def failing(prepared, tasks, run=fold.run_folds):
        return 1 / 0 if "s1_run-2" in [t.fold.name for t in tasks] else run(prepared, tasks)

    command = ["train", *flags({**settings, "out": tmp_path})]
    with monkeypatch.context() as patch:
        patch.setattr(fold, "run_folds", failing)
        assert main(command) == 1
    assert (
        "s1_run-2: ZeroDivisionError" in capsys.readouterr().err
        and len(eegdl.Run(tmp_path).checkpoints) == 7
    )
    (tmp_path / "folds" / "s2_run-1" / "model.ckpt").write_bytes(b"damaged")
    assert main(command) == 0 and same_predictions(eegdl.Run(tmp_path).predictions, expected)
    assert not list(tmp_path.rglob("error.txt")) and eegdl.load(tmp_path / "folds" / "s2_run-1")


def test_a_full_disk_loses_only_the_fold_being_written(
    settings, expected, tmp_path, monkeypatch, capsys
):
    def full(descriptor):
        if len(finished(tmp_path)) == 6:
            raise OSError(errno.ENOSPC, "No space left on device")

    command = ["train", *flags({**settings, "out": tmp_path})]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert main(command) == 1
    assert "No space left" in capsys.readouterr().err and not list(tmp_path.rglob("*.partial"))
    assert len(list(tmp_path.rglob("*.ckpt"))) == 6
    assert main(command) == 0 and same_predictions(eegdl.Run(tmp_path).predictions, expected)


def test_two_processes_cannot_write_one_folder(settings, tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(eegdl.InputError, match="Another process"):
        eegdl.train(settings, out=tmp_path)


def test_a_cluster_that_loses_a_worker_gives_the_same_predictions(
    settings, expected, tmp_path, monkeypatch
):
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                scheduler_port=0,
                dashboard_address=None,
                protocol="tcp",
            )
        )
        options = [
            "--host=127.0.0.1",
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        (elsewhere := tmp_path / "workers").mkdir()
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            *options,
        ]
        workers = [
            psutil.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL, start_new_session=True)
            for _ in range(2)
        ]
        for worker in workers:
            stack.callback(end, worker)
        with Client(cluster, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        def store_and_kill(job, result, store=execution.Job.store):
            if not finished(tmp_path / "out"):
                workers[0].kill()
            return store(job, result)

        monkeypatch.setattr(execution.Job, "store", store_and_kill)
        monkeypatch.chdir(tmp_path)
        run = eegdl.train(settings, out="out", cluster=cluster.scheduler_address)
        assert len(cluster.scheduler.workers) == 1
    assert same_predictions(run.predictions, expected) and not list(elsewhere.rglob("*.ckpt"))


def test_the_slurm_job_script():
    from dask_jobqueue.slurm import SLURMJob

    arguments = slurm_arguments(
        {"queue": "gpu", "gpus": 1, "job_script_prologue": ["module load cuda"]}
    )
    lines = SLURMJob("tcp://127.0.0.1:8786", **arguments).job_script().splitlines()
    wanted = ["-J eegdl", "-p gpu", "--cpus-per-task=1", "-t 04:00:00", "--gres=gpu:1"]
    assert {
        *(f"#SBATCH {each}" for each in wanted),
        "export OMP_NUM_THREADS=1",
        "module load cuda",
    } <= set(lines)
    assert "tcp://127.0.0.1:8786" in lines[-1] and "--nthreads 1" in lines[-1]


def test_two_process_ddp_counts_each_trial_once(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    # Inside an allocation of one task, whose ranks are not those of the fit's processes.
    slurm = {"JOB_NAME": "train", "JOB_ID": "7", "NTASKS": "1", "NODELIST": "127.0.0.1"}
    for name, value in {**slurm, "PROCID": "0", "LOCALID": "0", "NODEID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    heard = []
    monkeypatch.setattr(Display, "epoch", lambda _, key, name, record, n: heard.append(record))
    trainer = {"accelerator": "cpu", "devices": 2, "strategy": "ddp", "max_epochs": 25}
    trainer |= {"logger": "csv"}
    explain = {"methods": ["deeplift"], "trials": "all", "max_trials": 99}
    trials = planted(90, amplitude=4)
    run = eegdl.train(
        QUICK,
        trials=trials,
        split={"test": [2], "validation": 0.2},
        trainer=trainer,
        explain=explain,
        optim={"batch_size": 32},
        out=tmp_path,
    )
    assert (
        run.predictions.trial.tolist() == list(range(45, 90)) and run.metrics["n_explained"] == 45
    )
    assert run.metrics["accuracy"] > 0.85 and heard[0]["epoch"] == 1
    # Shared between two, the 36 training trials take one step an epoch, where one takes two.
    logged = pd.read_csv(next(tmp_path.glob("folds/*/logs/*/metrics.csv")))
    assert logged.step.max() == 24
    np.testing.assert_allclose(
        eegdl.load(tmp_path).predict_proba(trials.X[45:])[:, 1], run.predictions.p_on, atol=1e-6
    )
