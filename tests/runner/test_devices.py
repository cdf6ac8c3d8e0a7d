"""Workers and devices, on stand-ins for GPUs."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import QUICK, planted
from pytorch_lightning.callbacks import LambdaCallback

import eegdl
from eegdl.config.layers import build_config
from eegdl.report.page import Page
from eegdl.results.fold import Failure
from eegdl.runner import explanations, placement, rounds
from eegdl.runner.placement import Placement
from eegdl.runner.planning import Planner
from eegdl.training.devices import Devices
from eegdl.training.fits import devices_of

pytestmark = pytest.mark.usefixtures("no_figures")
GB = 2**30


def pretend(monkeypatch, free):
    """A machine with 32 cores, and GPUs that have these gigabytes free."""
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 32)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=256 * GB))
    monkeypatch.setattr("torch.cuda.device_count", lambda: len(free))
    monkeypatch.setattr(placement, "_free_memory", lambda number: free[number] * GB)


def placed(monkeypatch, free, settings, **trainer):
    study = Planner(planted()).plan(build_config(QUICK, settings))
    study.config.trainer |= trainer
    plan = study.config.plan()
    with monkeypatch.context() as patch:
        pretend(patch, free)
        return placement.place(devices_of(plan), [(plan, study.prepared.trials)], 100, None)


def test_models_for_the_cpu_get_the_cores(monkeypatch):
    assert placed(monkeypatch, [24], {"model.name": "riemann"}) == Placement(32)
    assert placed(monkeypatch, [24], {}, accelerator="cpu") == Placement(32)


def test_networks_share_each_gpu_within_its_memory(monkeypatch):
    found = placed(monkeypatch, [24, 7, 1], {})
    assert [found.gpus.count(gpu) for gpu in "012"] == [8, 2, 1] and found.workers == 11
    assert found.unshared() == Placement(3, ("0", "1", "2"), 3)
    # A group needs more than a fit that runs alone.
    assert placed(monkeypatch, [4], {}).workers == 1
    assert placed(monkeypatch, [4], {}, gradient_clip_val=1.0).workers == 2
    large = {"model.name": "mlp", "features.kind": "raw", "model.args.hidden": [32768]}
    assert placed(monkeypatch, [4], large, gradient_clip_val=1.0).workers == 1


@pytest.mark.parametrize("devices", ["auto", [0], "1", -1])
def test_one_gpu_by_any_name_keeps_the_workers(devices, monkeypatch):
    assert placed(monkeypatch, [24], {}, devices=devices).workers == 8


def test_gpus_by_count_and_by_number(monkeypatch):
    assert placed(monkeypatch, [24, 24], {}, devices="auto") == Placement(1)
    assert placed(monkeypatch, [24, 6], {}, devices=[1]) == Placement(2, (), 1)
    pretend(monkeypatch, [24] * 4)
    assert Devices.of({"devices": "1,3"}).arguments() == {"accelerator": "cuda", "devices": [1, 3]}
    monkeypatch.setattr(sys, "ps1", ">>>", raising=False)
    assert Devices.of({"devices": "auto"}).count == 1


def test_on_a_mac_auto_is_one_device_without_float64(monkeypatch):
    monkeypatch.setattr("pytorch_lightning.accelerators.MPSAccelerator.is_available", lambda: True)
    assert Devices.of({"devices": "auto"}) == Devices("mps", 1)
    with pytest.raises(eegdl.InputError, match="no float64"):
        Planner(planted()).plan(build_config(QUICK, {"trainer.precision": "64-true"}))


def test_the_device_is_told_and_recorded(tmp_path, capsys):
    trainer = {"accelerator": "cpu", "precision": "16-mixed"}
    eegdl.train(QUICK, trials=planted(), trainer=trainer, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["device"], record["precision"]) == ("cpu", "bf16-mixed")
    told = f"Device: cpu, precision bf16-mixed; torch {torch.__version__}"
    assert capsys.readouterr().err.count(told) == 1


def out_of_memory(when):
    def allocate(trainer, _):
        if when(trainer.datamodule.fold.name):
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    return {"trainer.callbacks": [LambdaCallback(on_fit_start=allocate)]}


def test_out_of_memory_gives_advice_and_keeps_the_other_folds(tmp_path):
    full = out_of_memory(lambda fold: fold == "s1_session-2")
    run = eegdl.train(QUICK, full, trials=planted(), out=tmp_path)
    assert "optim.batch_size" in run.metrics["failed_folds"]["s1_session-2"]
    assert len(run.checkpoints) == 1


def test_a_fold_that_ran_out_beside_others_gets_the_device_to_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "place", lambda *_: Placement(2, (), 1))
    caller = os.getpid()
    crowded = out_of_memory(lambda _: os.getpid() != caller)
    assert len(eegdl.train(QUICK, crowded, trials=planted(), out=tmp_path).checkpoints) == 2


def test_a_failed_explanation_or_analysis_costs_nothing_else(tmp_path, monkeypatch):
    from eegdl.analyses.learned_activations import ANALYSIS

    settings = {"model.name": "vaf", "explain.methods": ["saliency"]}
    whole = eegdl.train(QUICK, settings, trials=planted(), out=tmp_path / "whole")
    monkeypatch.setattr(explanations, "_findings", lambda *_: 1 / 0)
    monkeypatch.setattr(type(ANALYSIS), "in_fold", lambda *_: [][0])
    run = eegdl.train(QUICK, settings, trials=planted(), out=tmp_path / "run")
    assert run.predictions.equals(whole.predictions) and len(run.checkpoints) == 2
    notes = " ".join(run.metrics["notes"])
    assert "ZeroDivisionError" in notes and "IndexError" in notes
    assert "Traceback" in (run.checkpoints[0].parent / "explanation-error.txt").read_text()


def test_an_analysis_that_cannot_be_summed_up_is_left_out(tmp_path, monkeypatch):
    from eegdl.analyses.latents import ANALYSIS

    def report(results, sections):
        page = Page("", "", False)
        for add in sections:
            add(page, results)
        return page

    monkeypatch.setattr("eegdl.runner.outputs.training_report", report)
    for step in ("metrics", "report"):
        monkeypatch.setattr(type(ANALYSIS), step, lambda *_: 1 / 0)
    run = eegdl.train(QUICK, {"model.name": "beta-vae"}, trials=planted(), out=tmp_path)
    assert run.metrics["accuracy"] is not None and "ZeroDivisionError" in run.metrics["notes"][-1]
    assert "ZeroDivisionError" in run.report.read_text()


def run_script(folder, text):
    (folder / "script.py").write_text(text)
    paths = [str(Path(__file__).parents[1]), str(Path(eegdl.__file__).parents[1])]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "script.py"]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=240
    )


def test_a_script_without_a_guard_on_a_machine_with_an_accelerator(tmp_path):
    """Torch's dummy backend makes autograd start its threads, as a GPU does."""
    script = """
import eegdl, torch
from helpers import QUICK, planted
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend
_setup_privateuseone_for_python_backend()
torch.ones(1, requires_grad=True).sum().backward()
given = {"trials": planted(), "trainer.accelerator": "cpu", "jobs": 2, "out": "run"}
print(len(eegdl.train(QUICK, {"trainer.devices": "auto"}, **given).checkpoints))
eegdl.train(QUICK, {"trainer.devices": 2}, **given)
"""
    done = run_script(tmp_path, script)
    assert done.stdout == "2\n" and 'line 9 under `if __name__ == "__main__":`' in done.stderr


def test_a_worker_that_dies_explaining_still_gives_its_model(tmp_path, monkeypatch):
    class Dying(rounds.InProcess):
        def run(self, work):
            for index, outcome in super().run(work):
                dies = work[index][1][0].explains
                yield index, Failure("", worker_died=True) if dies else outcome

    monkeypatch.setattr(rounds, "InProcess", Dying)
    run = eegdl.train(QUICK, {"explain.methods": ["saliency"]}, trials=planted(), out=tmp_path)
    assert len(run.checkpoints) == 2 and "worker died" in run.metrics["notes"][-1]
