"""A fit that is watched while it runs, and that goes on from its last saved epoch."""

import time
from contextlib import ExitStack

import pytest
from helpers import QUICK, planted
from pytorch_lightning.callbacks import LambdaCallback

import eegdl
from eegdl.config.layers import build_config
from eegdl.runner import epochs, progress
from eegdl.runner.executor import Executor
from eegdl.runner.planning import Planner
from eegdl.runner.training_run import Training
from eegdl.training import resuming

pytestmark = pytest.mark.usefixtures("no_figures")
BASE = {**QUICK, "split.test": [2], "trainer.max_epochs": 6, "optim.batch_size": 8}


class Killed(BaseException):
    pass


@pytest.fixture
def scheduler():
    """Its worker is a thread, so that it sees what a test patches."""
    from distributed import LocalCluster

    quiet = {"dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", scheduler_port=0, **quiet
    ) as cluster:
        yield cluster.scheduler_address


def histories(run):
    from eegdl.checkpoint import storage

    paths = sorted(run.path.glob("folds/*/result.pt"))
    return [storage.loads(path.read_bytes(), "")["history"] for path in paths]


def counting(file, stop_at=None, stop=None):
    """Notes each epoch in ``file``, whichever process trains."""

    def note(trainer, _):
        with file.open("a") as stream:
            stream.write(f"{trainer.current_epoch} ")
        if len(file.read_text().split()) == stop_at:
            stop()

    return {"trainer.callbacks": [LambdaCallback(on_train_epoch_end=note)]}


def kill():
    raise Killed


@pytest.mark.parametrize(
    ("settings", "stop_at", "redone"),
    [
        ({}, 4, "3 4 5"),
        ({"trainer.max_epochs": -1, "trainer.max_steps": 18}, 4, "3 4 5"),
        ({"model.ensemble": 3, "model.name": "vaf"}, 9, "2 3 4 5 0 1 2 3 4 5"),
        ({"optim.patience": 30, "optim.schedule": "plateau", "optim.lr": 0.5}, 5, "4 5"),
        ({"model.name": "beta-vae"}, 3, "2 3 4 5"),
        ({"model.name": "enna"}, 3, "2 3 4 5"),
    ],
    ids=str,
)
def test_a_stopped_fit_ends_as_if_it_had_not_been(settings, stop_at, redone, tmp_path, monkeypatch):
    def train(out, *layers):
        return eegdl.train(BASE, settings, *layers, trials=planted(), out=tmp_path / out)

    whole = train("whole", counting(tmp_path / "all"))
    monkeypatch.setattr(resuming, "SAVE_SECONDS", 0)
    with pytest.raises(Killed):
        train("stopped", counting(tmp_path / "first", stop_at, kill))
    resumed = train("stopped", counting(tmp_path / "second"))
    assert (tmp_path / "second").read_text().strip() == redone
    assert resumed.predictions.equals(whole.predictions) and histories(resumed) == histories(whole)
    assert not list(tmp_path.rglob("last-epoch.pt"))


def test_a_damaged_saved_epoch_starts_the_fit_over(tmp_path, monkeypatch):
    monkeypatch.setattr(resuming, "SAVE_SECONDS", 0)
    given = {"trials": planted(), "out": tmp_path / "run"}
    with pytest.raises(Killed):
        eegdl.train(BASE, counting(tmp_path / "first", 4, kill), **given)
    (saved,) = tmp_path.rglob("last-epoch.pt")
    saved.write_bytes(saved.read_bytes()[:-99])
    eegdl.train(BASE, counting(tmp_path / "second"), **given)
    assert len((tmp_path / "second").read_text().split()) == 6


def test_a_cluster_hands_back_saved_epochs_and_logs(scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr(resuming, "SAVE_SECONDS", 0)
    out = tmp_path / "run"

    def fail_once_saved():
        deadline = time.monotonic() + 60
        while not list(out.rglob("last-epoch.pt")) and time.monotonic() < deadline:
            time.sleep(0.02)
        raise RuntimeError("time limit")

    given = {"trials": planted(), "out": out, "cluster": scheduler, "trainer.logger": "csv"}
    with pytest.raises(RuntimeError, match="time limit"):
        eegdl.train(BASE, counting(tmp_path / "first", 2, fail_once_saved), **given)
    run = eegdl.train(BASE, counting(tmp_path / "second"), **given)
    assert (tmp_path / "second").read_text().strip() == "1 2 3 4 5"
    whole = eegdl.train(BASE, counting(tmp_path / "all"), trials=planted(), out=tmp_path / "whole")
    assert run.predictions.equals(whole.predictions) and list(
        out.glob("folds/*/logs/*/metrics.csv")
    )


@pytest.mark.parametrize("where", ["here", "workers", "cluster"])
def test_epochs_reach_the_caller_while_the_fit_runs(where, request, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(epochs, "SEND_SECONDS", 0)
    monkeypatch.setattr(progress, "LONG_SECONDS", 0)

    def wait_until_heard(trainer, _):
        deadline = time.monotonic() + 60
        while trainer.current_epoch == 1 and not (tmp_path / "heard").exists():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    settings = {
        "trainer.callbacks": [LambdaCallback(on_train_epoch_end=wait_until_heard)],
        "jobs": 2 if where == "workers" else 1,
        "cluster": request.getfixturevalue("scheduler") if where == "cluster" else None,
    }
    training, heard = Training(build_config(QUICK, settings), Planner(planted())), {}

    def listen(job, records):
        heard.setdefault(job, []).extend(records)
        (tmp_path / "heard").touch()

    with Executor(training.study.config) as executor, ExitStack() as held:
        training.begin(tmp_path / "run", held)
        outcomes = executor.run(training.jobs, on_epochs=listen)
    assert heard
    assert all(each == outcomes[job].history[: len(each)] for job, each in heard.items())
    assert "epoch 1/3, loss " in capsys.readouterr().err
