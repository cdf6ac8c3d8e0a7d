"""Every key of the ``trainer`` section takes effect, or is refused by name."""

import os
import sys

import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from helpers import QUICK, planted, results_of
from pytorch_lightning.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, Logger

import eegdl
from eegdl.config.layers import build_config
from eegdl.runner.planning import Planner

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"model.name": "mlp", "optim.batch_size": 8}
FOLDS = ["s1_session-1", "s1_session-2"]


def steps_of(*layers, **trainer):
    """The epoch and the batch of every training step."""
    seen = []
    watch = LambdaCallback(
        on_train_batch_start=lambda t, _, batch, __: seen.append((t.current_epoch, batch[0]))
    )
    settings = {"trainer": {**trainer, "callbacks": [watch]}}
    results_of(planted(), SMALL, *layers, settings, most_folds=1)
    return seen


def test_minus_one_means_no_limit():
    def planned(**trainer):
        return Planner(planted()).plan(build_config(SMALL, {"trainer": trainer})).config.trainer

    assert planned(max_steps=-1) == planned()
    assert len(steps_of(max_epochs=-1, max_steps=11)) == 11
    stops = {"optim.patience": 1, "optim.schedule": "constant", "optim.lr": 0.5}
    assert steps_of(stops, max_epochs=-1)


def test_reloading_the_batches_leaves_their_order_as_it_is():
    usual, reloaded = steps_of(), steps_of(reload_dataloaders_every_n_epochs=1)
    assert all(torch.equal(a[1], b[1]) for a, b in zip(usual, reloaded, strict=True))
    assert not torch.equal(reloaded[0][1], reloaded[3][1])


def test_overfit_batches_repeats_one_batch():
    seen = steps_of(overfit_batches=1)
    assert [epoch for epoch, _ in seen] == [0, 1, 2] and torch.equal(seen[0][1], seen[2][1])


@pytest.mark.parametrize(
    "trainer",
    [
        {"max_epochs": -1},
        {"max_epochs": -1, "max_time": "00:00:01:00"},
        {"max_steps": -2},
        {"min_epochs": 9},
        {"num_nodes": 2},
        {"limit_test_batches": 1},
        {"check_val_every_n_epoch": 2},
        {"sync_batchnorm": True},
        {"strategy": "fsdp"},
        {"devices": "two"},
        {"devices": 0},
        {"logger": "cvs"},
        {"logger": print},
        {"callbacks": ["<EarlyStopping>"]},
        {"profiler": "xla"},
        {"precision": "bf16-true"},
        {"ckpt_path": "last"},
    ],
    ids=str,
)
def test_what_cannot_take_effect_is_refused_by_name(trainer):
    with pytest.raises(eegdl.InputError, match=f"trainer.{next(iter(trainer))}"):
        results_of(planted(), {"trainer": trainer})


@pytest.mark.parametrize("devices", ["auto", [0], "1", "0,", -1])
def test_one_device_needs_no_processes_even_in_a_notebook(devices, monkeypatch):
    monkeypatch.setattr(sys, "ps1", ">>>", raising=False)
    used = []
    watch = LambdaCallback(on_fit_start=lambda trainer, _: used.append(trainer.strategy.launcher))
    trainer = {"accelerator": "cpu", "devices": devices, "callbacks": watch}
    results_of(planted(), SMALL, {"trainer": trainer}, most_folds=1)
    assert used == [None]
    with pytest.raises(eegdl.InputError, match="notebook"):
        results_of(planted(), SMALL, {"trainer": {"accelerator": "cpu", "devices": 2}})


def test_the_callers_flags_and_seed_are_left_alone(tmp_path):
    def state():
        flags = torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.benchmark
        return flags, os.environ.get("CUBLAS_WORKSPACE_CONFIG"), torch.get_rng_state().tolist()

    before, inside = state(), []
    watch = LambdaCallback(on_fit_start=lambda *_: inside.append(state()[0]))
    trainer = {"deterministic": True, "benchmark": True, "callbacks": [watch]}
    explain = {"methods": ["saliency"], "max_trials": 2}
    eegdl.train(QUICK, SMALL, trials=planted(), trainer=trainer, explain=explain, out=tmp_path)
    assert inside == [(True, True)] * 2 and state() == before


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_fold_has_its_own_logs_and_callbacks(jobs, tmp_path):
    # With one instance for both folds, the second would stop after its first epoch.
    stop = EarlyStopping("train_loss", min_delta=9, patience=2)
    trainer = {
        "max_epochs": 9,
        "logger": ["csv", CSVLogger(tmp_path / "mine")],
        "callbacks": [stop, ModelCheckpoint(tmp_path / "kept")],
        "log_every_n_steps": 1,
        "profiler": "simple",
    }
    settings = {"trials": planted(), "trainer": trainer, "out": tmp_path / "run", "jobs": jobs}
    run = eegdl.train(QUICK, SMALL, **settings)
    for fold in FOLDS:
        own = run.path / "folds" / fold / "logs"
        logged = pd.read_csv(own / "version_0" / "metrics.csv")
        assert logged.train_loss.count() == 3 and logged.train_loss_step.count() == 9
        assert logged.equals(pd.read_csv(next(tmp_path.glob(f"mine/*/run/{fold}/*/metrics.csv"))))
        assert "training_step" in next(own.glob("*profile*")).read_text()
        (kept,) = tmp_path.glob(f"kept/run/{fold}/*.ckpt")
        assert eegdl.Classifier.load_from_checkpoint(kept).hparams.n_classes == 2
    assert eegdl.load(run.checkpoints[0]).classes == ["off", "on"]
    assert eegdl.train(QUICK, SMALL, **settings).predictions.equals(run.predictions)


def test_a_logger_without_folders_gets_each_folds_name(tmp_path):
    logged = set()

    class Own(Logger):
        name, version = "own", 0

        def log_metrics(self, metrics, step=None):
            logged.update(metrics)

        def log_hyperparams(self, params):
            pass

    eegdl.train(QUICK, SMALL, trials=planted(), trainer={"logger": Own()}, out=tmp_path / "run")
    assert {f"run/{fold}/train_loss" for fold in FOLDS} <= logged


def test_tensorboard_by_name(tmp_path):
    settings = {"trials": planted(), "trainer": {"logger": "tensorboard"}, "out": tmp_path}
    try:
        pl.loggers.TensorBoardLogger(tmp_path)
    except ModuleNotFoundError:
        with pytest.raises(eegdl.InputError, match=r"trainer\.logger needs a package"):
            eegdl.train(QUICK, SMALL, **settings)
    else:
        eegdl.train(QUICK, SMALL, **settings)
        assert len(list(tmp_path.glob("folds/*/logs/version_0/events.out*"))) == 2
