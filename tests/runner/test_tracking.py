"""W&B through the real client, against a stand-in for its server."""

import json
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import wandb
import yaml
from helpers import QUICK, flags, planted, save
from pytorch_lightning.callbacks import LambdaCallback
from pytorch_lightning.loggers import WandbLogger
from wandb_server import Server

import eegdl
from eegdl.runner import epochs
from eegdl.runner.tracking import sender, tracker
from eegdl.training import resuming
from eegdl.training.grouped.batches import GroupBatches

ONLINE = {**QUICK, "model.name": "mlp", "wandb.mode": "online"}
FOLDS = ["s1_session-1", "s1_session-2"]


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    server = Server()
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("WANDB_BASE_URL", server.url)
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    monkeypatch.setenv("WANDB_ARTIFACT_DIR", str(tmp_path / "downloads"))
    monkeypatch.setenv("WANDB__FILE_STREAM_TRANSMIT_INTERVAL", "0.1")
    monkeypatch.setenv("WANDB__STATS_SAMPLING_INTERVAL", "0.1")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    wandb.teardown()
    yield server
    wandb.teardown()
    server.close()


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def curve(server, name):
    (run,) = server.runs
    return [row["epoch"] for row in server.lines(run) if name in row]


def sync(told):
    """Runs the command that the user was told to."""
    command = told.partition("To send the rest: ")[2].splitlines()[0]
    subprocess.run(f"{sys.executable} -m {command}", shell=True, check=True, timeout=120)


def test_a_study_is_one_live_run_with_tables_and_models(server, tmp_path):
    def until_seen(trainer, _):
        if trainer.current_epoch == 1:
            wait_for(lambda: server.runs and curve(server, f"train_loss/{FOLDS[0]}"))
            wait_for(lambda: server.lines(*server.runs, "wandb-events.jsonl"))

    settings = {
        "trainer.callbacks": [LambdaCallback(on_train_epoch_end=until_seen)],
        "explain": {"methods": ["saliency"], "max_trials": 4},
        "split.validation": 0.2,
        "wandb.group": "study",
    }
    trials = planted()
    run = eegdl.train(ONLINE, settings, trials=trials, out=tmp_path / "run")
    ((name, sent),) = server.runs.items()
    assert sent["groupName"] == "study" and server.exit_codes == {name: 0}
    assert json.loads(sent["config"])["model"]["value"]["name"] == "mlp"
    for key in ("train_loss", *(f"val_loss/{fold}" for fold in FOLDS)):
        assert curve(server, key) == [1, 2, 3]

    predictions = server.table(name, "predictions")
    assert [row["p_on"] for row in predictions] == pytest.approx(run.predictions.p_on.tolist())
    counts = [row["count"] for row in server.table(name, "confusion_matrix")]
    assert counts == np.ravel(run.metrics["confusion"]).tolist()
    assert "C3" in {row["part"] for row in server.table(name, "importances")}
    assert any(key.startswith("figures/confusion") for row in server.lines(name) for key in row)
    assert server.committed("report") == ["study"]

    fetched = eegdl.load(f"wandb://lab/eegdl/study-{FOLDS[1]}:v0")
    own = eegdl.load(run.checkpoints[1])
    np.testing.assert_array_equal(fetched.predict_proba(trials), own.predict_proba(trials))
    with pytest.raises(eegdl.InputError, match="Cannot fetch"):
        eegdl.load("wandb://lab/eegdl/missing:v0")


@pytest.mark.usefixtures("no_figures")
class TestWithoutFigures:
    def test_many_folds_do_not_flood_the_project(self, server, tmp_path, monkeypatch):
        monkeypatch.setattr(tracker, "MOST_CURVES", 1)
        monkeypatch.setattr(tracker, "MOST_MODEL_ARTIFACTS", 3)
        settings, trials = {"split.scheme": "run", "wandb.group": "my-study 1"}, planted()
        run = eegdl.train(ONLINE, settings, trials=trials, out=tmp_path / "run")
        (name,) = server.runs
        keys = {key for row in server.lines(name) for key in row if key.startswith("train_loss")}
        assert keys == {"train_loss", "train_loss/s1_run-1"}
        assert len(server.table(name, "folds")) == 4
        assert server.committed("model") == ["my-study-1-folds"]

        fetched = eegdl.load("wandb://lab/eegdl/my-study-1-s1_run-3:v0").predict_proba(trials)
        np.testing.assert_array_equal(fetched, eegdl.load(run.checkpoints[2]).predict_proba(trials))
        assert len(list(tmp_path.glob("downloads/**/*.ckpt"))) == 1
        with pytest.raises(eegdl.InputError, match=r"Cannot fetch .*s1_run-5"):
            eegdl.load("wandb://lab/eegdl/my-study-1-s1_run-5:v0")

    @pytest.mark.parametrize(("seconds", "n_curves"), [(40, 1), (130, 4)])
    def test_a_groups_time_is_shared_by_its_folds(
        self, seconds, n_curves, server, tmp_path, monkeypatch
    ):
        """The group's second round ends so many seconds after its first."""
        clock, heard = SimpleNamespace(monotonic=lambda: 0), []

        def draw(self, number, n_epochs, draw=GroupBatches.draw):
            wait_for(lambda: len(heard) >= 4 * 25 * number)
            clock.monotonic = lambda: seconds * min(number, 1)
            draw(self, number, n_epochs)

        def hear(self, fold, records, hear=tracker.Tracker.epochs):
            hear(self, fold, records)
            heard.extend(records)

        monkeypatch.setattr(tracker, "MOST_CURVES", 1)
        monkeypatch.setattr(tracker, "time", clock)
        monkeypatch.setattr(tracker.Tracker, "epochs", hear)
        monkeypatch.setattr(epochs, "SEND_SECONDS", 0)
        monkeypatch.setattr(GroupBatches, "draw", draw)
        settings = {"split.scheme": "run", "trainer.max_epochs": 51, "optim.batch_size": 64}
        eegdl.train(ONLINE, settings, trials=planted(), out=tmp_path / "run")
        keys = set().union(*server.lines(*server.runs))
        assert sum(key.startswith("train_loss/") for key in keys) == n_curves
        assert not any(key.startswith("group") for key in keys)

    @pytest.mark.parametrize("loses_rows", [False, True])
    def test_resuming_goes_on_in_the_same_run(self, loses_rows, server, tmp_path, monkeypatch):
        def stop(trainer, _):
            if trainer.datamodule.fold.name == FOLDS[1] and trainer.current_epoch == 2:
                wait_for(lambda: server.committed("model"))
                raise GeneratorExit

        monkeypatch.setattr(resuming, "SAVE_SECONDS", 0)
        monkeypatch.setattr(sender, "_AFTER_INTERRUPT_SECONDS", 90)
        given = {"trials": planted(), "out": tmp_path / "run"}
        with pytest.raises(GeneratorExit):
            stopping = {"trainer.callbacks": LambdaCallback(on_train_epoch_end=stop)}
            eegdl.train(ONLINE, stopping, **given)
        ((name, code),) = server.exit_codes.items()
        if loses_rows:
            # As a kill does to those that are still on their way.
            server.streams[name]["wandb-history.jsonl"].clear()
        for _ in range(2):
            eegdl.train(ONLINE, {"trainer.callbacks": LambdaCallback()}, **given)
            assert [curve(server, f"train_loss/{fold}") for fold in FOLDS] == [[1, 2, 3]] * 2
            assert server.committed("report") == ["run"] and code == 1
        assert loses_rows or server.committed("model") == [f"run-{fold}" for fold in FOLDS]

    def test_folds_in_workers_share_a_users_own_logger(self, server, tmp_path):
        trainer = {"logger": WandbLogger(id="own", save_dir=tmp_path)}
        given = {"trials": planted(subjects=2), "jobs": 2, "out": tmp_path / "run"}
        assert len(eegdl.train(QUICK, trainer=trainer, **given).checkpoints) == 4
        wandb.finish()
        assert {f"run/{fold}/train_loss" for fold in FOLDS} <= set().union(*server.lines("own"))

    @pytest.mark.parametrize("begins", ["down", "goes_down_after_a_run"])
    def test_an_outage_holds_up_nothing_and_sync_sends_the_rest(
        self, begins, server, tmp_path, monkeypatch, capsys
    ):
        monkeypatch.setattr(sender, "WAIT_SECONDS", 3.0)
        setattr(server, begins, True)
        run = eegdl.train(ONLINE, trials=planted(), out=tmp_path / "run")
        assert len(run.checkpoints) == 2 and not server.artifacts
        wandb.teardown()
        server.down = server.goes_down_after_a_run = False
        sync(capsys.readouterr().err)
        assert curve(server, f"train_loss/{FOLDS[1]}") == [1, 2, 3]
        assert len(server.committed("model")) == 2
        assert len(server.table(*server.runs, "predictions")) == 48

    def test_an_agent_runs_the_sweep_and_finds_its_metric(self, server, tmp_path):
        root = Path(__file__).parents[2]
        sweep = yaml.safe_load((root / "docs" / "sweep.yaml").read_text())
        own = {**QUICK, "data.path": save(planted(), tmp_path / "data.npz"), "out": "run"}
        sweep["command"][1:3] = [sys.executable, str(root / "train.py"), *flags(own)]
        chosen = {k: v.get("values", [v.get("min")])[0] for k, v in sweep["parameters"].items()}
        arguments = {key: {"value": value} for key, value in chosen.items()}
        server.sweep = yaml.safe_dump(sweep)
        server.commands = [{"type": "run", "run_id": "given", "program": "", "args": arguments}]
        agent = [sys.executable, "-m", "wandb", "agent", "--count=1", "lab/eegdl/sweep1"]
        subprocess.run(agent, cwd=tmp_path, check=True, timeout=240)
        assert list(server.runs) == ["given"] and server.runs["given"]["sweep"] == "sweep1"
        assert json.loads(server.runs["given"]["config"])["optim"]["value"]["lr"] == 0.001
        metric, summary = sweep["metric"]["name"], server.lines("given", "wandb-summary.json")[-1]
        assert summary[metric] == eegdl.Run(tmp_path / "run").metrics[metric]

    def test_a_comparison_is_a_group_of_runs_beside_the_users_own(self, server, tmp_path):
        with wandb.init(dir=tmp_path, id="mine") as mine:
            vary = {"compare.vary": {"model.name": ["mlp", "knn"]}}
            eegdl.compare(ONLINE, vary, trials=planted(), out=tmp_path / "both")
            mine.log({"still": 1})
        groups = [run.get("groupName") for name, run in server.runs.items() if name != "mine"]
        assert groups == ["both"] * 2 and [row["still"] for row in server.lines("mine")] == [1]

    @pytest.mark.parametrize("is_open", [False, True])
    def test_under_an_agent_every_variant_has_a_run(self, is_open, server, tmp_path, monkeypatch):
        for name, value in {"RUN_ID": "given", "SWEEP_ID": "sweep1", "PROJECT": "swept"}.items():
            monkeypatch.setenv(f"WANDB_{name}", value)
        vary = {"compare.vary": {"model.name": ["mlp", "knn", "svm"]}}
        with wandb.init(dir=tmp_path) if is_open else nullcontext():
            both = eegdl.compare(ONLINE, vary, trials=planted(), out=tmp_path / "all")
        folders = sorted((both.path / "runs").iterdir())
        names = [json.loads((each / "wandb" / "eegdl.json").read_text())["id"] for each in folders]
        assert names[0] == "given" and sorted(server.runs) == sorted(names)
        assert [server.runs[name].get("sweep") for name in names] == ["sweep1", None, None]
        for name, folder in zip(names, folders, strict=True):
            scores = [row["accuracy"] for row in server.lines(name) if "accuracy" in row]
            assert scores == [eegdl.Run(folder).metrics["accuracy"]]
            assert server.runs[name]["project"] == "swept"

    def test_wandb_decides_who_is_logged_in(self, server, tmp_path, monkeypatch, capsys):
        monkeypatch.delenv("WANDB_API_KEY")
        eegdl.train(ONLINE, trials=planted(), out=tmp_path / "first")
        assert "no API key" in capsys.readouterr().err and not server.runs
        assert list(tmp_path.glob("first/wandb/offline-run-*/*.wandb"))
        wandb.teardown()
        # A key that is in neither the environment nor a netrc file.
        monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
        (tmp_path / "settings").write_text(f"[default]\napi_key = {'1' * 40}\n")
        eegdl.train(ONLINE, trials=planted(), out=tmp_path / "second")
        assert len(server.runs) == 1

    def test_off_unless_asked_for(self, tmp_path):
        eegdl.train(QUICK, trials=planted(), out=tmp_path / "run")
        assert not (tmp_path / "run" / "wandb").exists()

    def test_a_failure_costs_no_result(self, tmp_path, monkeypatch, capsys):
        monkeypatch.setattr(wandb, "init", lambda **_: 1 / 0)
        run = eegdl.train(ONLINE, trials=planted(), out=tmp_path / "run")
        assert len(run.checkpoints) == 2 and capsys.readouterr().err.count("W&B failed") == 1
