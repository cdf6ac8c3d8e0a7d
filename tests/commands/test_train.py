"""A whole run and its folder, through the commands that users type."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import CHANNELS, QUICK, flags, planted, save

import eegdl
from eegdl.cli import main
from eegdl.config.layers import build_config


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    path = save(planted(subjects=2, amplitude=4), folder / "data.npz")
    settings = {
        "data.path": path,
        "data.band": [4, 30],
        "data.tmin": 0.25,
        "data.channels": "C4,C3,Cz,Pz",
    }
    settings |= {
        "trainer.max_epochs": 25,
        "explain.figures": "[svg, pdf]",
        "jobs": 1,
        "out": folder / "out",
    }
    assert main(["train", *flags(settings)]) == 0
    return eegdl.Run(folder / "out")


def test_the_folder_is_as_documented(run):
    metrics, table = run.metrics, pd.read_csv(run.path / "predictions.csv")
    assert list(table) == [
        "fold",
        "subject",
        "session",
        "run",
        "trial",
        "true",
        "predicted",
        "p_off",
        "p_on",
    ]
    by_subject = (table.true == table.predicted).groupby(table.subject).mean()
    assert metrics["accuracy"] == pytest.approx(by_subject.mean()) and metrics["accuracy"] > 0.9
    assert (metrics["format"], metrics["chance"], metrics["uses_unlabelled_test_data"]) == (
        1,
        0.5,
        False,
    )
    assert [path.parent.name for path in run.checkpoints] == list(table.fold.unique())
    assert list(metrics["explanations"]) == ["saliency", "deeplift", "ig", "lrp"]
    for units in metrics["explanations"].values():
        assert list(units) == ["channel", "time", "band"]
        assert all(
            {"importance", "aopc", "abpc", "random_aopc"} <= set(each) for each in units.values()
        )
    assert next(iter(metrics["explanations"]["ig"]["time"]["importance"])) == "0.25-0.75 s"
    record = json.loads((run.path / "run.json").read_text())
    assert (
        record["versions"]["torch"] in torch.__version__ and len(record["data_fingerprint"]) == 64
    )


def test_the_report_is_one_offline_file(run):
    html = run.report.read_text()
    assert html.count("data:image/png") == len(list((run.path / "figures").glob("*.png"))) == 16
    assert not re.search(r'(src|href)="(?!data:|#)', html)
    assert (
        f"The best method here is {run.metrics['best_method']}" in html
        and "is at chance" not in html
    )


def test_the_report_leads_with_the_answer(run):
    first_screen = run.report.read_text().split("<nav>")[0]
    assert f"Accuracy {run.metrics['accuracy']:.2f}, where guessing gives 0.50" in first_screen
    assert "It beats chance" in first_screen
    assert "Top: C3. Reliable" in first_screen and "Top: alpha. Reliable" in first_screen


def test_figures_and_importances_are_saved_for_a_paper(run):
    assert (run.path / "figures/subjects.pdf").read_bytes().startswith(b"%PDF")
    assert ">C3</text>" in (run.path / "figures/importance.svg").read_text()
    table = pd.read_csv(run.path / "importances.csv").query("method == 'ig' and unit == 'channel'")
    scores = run.metrics["explanations"]["ig"]["channel"]
    assert dict(zip(table.part, table.importance, strict=True)) == pytest.approx(
        scores["importance"]
    )
    assert table.part[table.reliable].tolist() == ["C3"]
    assert ((table.low < table.importance) & (table.importance < table.high)).all()


def test_the_methods_paragraph_says_what_ran(run, tmp_path):
    html = run.report.read_text()
    for words in (
        "96 trials (off: 48, on: 48) of 2 subjects, with 4 channels at 64 Hz, from 0.25 to",
        "Each trial was band-pass filtered from 4 to 30 Hz",
        "trained for 25 epochs with AdamW",
        run.metrics["design"],
        run.metrics["p_value_test"],
        "We explained 96 test trials with DeepLIFT",
    ):
        assert words in html.split(">Methods</h2>")[1]

    trials = planted()
    info = mne.create_info(CHANNELS, 64, "eeg")
    raw = mne.io.RawArray(np.hstack(trials.X) * 1e-5, info, verbose="error")
    raw.set_annotations(mne.Annotations(2 * np.arange(48), 0, trials.labels))
    data = {"tmin": 0, "tmax": 1.5, "band": [4, None], "reference": ["average"], "resample": 32}
    other = eegdl.train(QUICK, {"model.name": "riemann", "data": data}, trials=raw, out=tmp_path)
    methods = other.report.read_text().split(">Methods</h2>")[1].split("<h2")[0]
    assert "Each continuous recording was high-pass filtered at 4 Hz" in methods
    assert "resampled to 32 Hz. Signals were re-referenced to the common average" in methods
    assert "epochs" not in methods and "explained" not in methods


def test_checkpoints_reproduce_the_predictions_from_unprocessed_arrays(run):
    X = np.load(run.path.parent / "data.npz")["X"]
    for path in run.checkpoints:
        assert torch.load(path, weights_only=True)["format"] == 2
        own, decoder = run.predictions[run.predictions.fold == path.parent.name], eegdl.load(path)
        np.testing.assert_allclose(
            decoder.predict_proba(X[own.trial]), own[["p_off", "p_on"]], atol=1e-6
        )
        assert decoder.predict(X[own.trial]).tolist() == own.predicted.tolist()


def test_its_config_repeats_it_on_any_number_of_workers(run, tmp_path, no_figures):
    again = eegdl.train(run.path / "config.yaml", out=tmp_path / "again", jobs=2)
    assert again.metrics == run.metrics and again.predictions.equals(run.predictions)
    other = eegdl.train(
        run.path / "config.yaml", out=tmp_path / "other", seed=1, explain={"methods": []}
    )
    assert not np.allclose(other.predictions.p_on, run.predictions.p_on)


def test_a_finished_folder_is_never_overwritten(run, tmp_path, capsys):
    def snapshot():
        return {
            p: p.stat().st_mtime_ns
            for p in run.path.rglob("*")
            if p.is_file() and p.name != ".lock"
        }

    before, same = (
        snapshot(),
        ["train", "--config", str(run.path / "config.yaml"), "--out", str(run.path)],
    )
    assert main(same) == 0
    assert (
        main([*same, "--optim.lr", "0.5"]) == 2
        and "optim.lr (0.01 there, 0.5 now)" in capsys.readouterr().err
    )
    other = save(planted(subjects=2, seed=1), tmp_path / "other.npz")
    assert main([*same, "--data.path", other]) == 2 and "different data" in capsys.readouterr().err
    assert main([*same[:3], "--out", str(tmp_path)]) == 2 and "not a run" in capsys.readouterr().err
    assert snapshot() == before


def test_predict_and_explain_commands(run, tmp_path, capsys):
    checkpoint, data = str(run.checkpoints[0]), str(run.path.parent / "data.npz")
    assert main(["predict", checkpoint, data, "--out", str(tmp_path / "p.csv")]) == 0
    own = run.predictions[run.predictions.fold == "s1_session-1"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv").p_on[own.trial], own.p_on, atol=1e-6)

    options = {
        "explain.methods": "deeplift",
        "explain.average": True,
        "data.subjects": "s1",
        "out": tmp_path / "e",
    }
    assert main(["explain", checkpoint, data, *flags(options)]) == 0
    assert "Top: C3" in capsys.readouterr().out
    explained = eegdl.Run(tmp_path / "e")
    assert explained.predictions.trial.tolist() == own.trial.tolist()
    assert "average_aopc" in explained.metrics["explanations"]["deeplift"]["channel"]

    np.savez(tmp_path / "unlabelled.npz", X=planted(6).X, sfreq=64, ch_names=CHANNELS)
    assert (
        main(
            ["explain", checkpoint, str(tmp_path / "unlabelled.npz"), "--out", str(tmp_path / "u")]
        )
        == 0
    )
    assert eegdl.Run(tmp_path / "u").metrics["accuracy"] is None


def test_the_default_run_is_simulated_and_finds_the_true_electrodes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shorter = {"data.subjects": 1, "split.test": 2, "explain.max_trials": 6, "explain.steps": 8}
    assert (
        main(["train", "--data.args.depth", "0.6", "--trainer.max_epochs", "40", *flags(shorter)])
        == 0
    )
    (folder,) = (tmp_path / "checkpoints").iterdir()
    metrics = eegdl.Run(folder).metrics
    importance = metrics["explanations"]["deeplift"]["channel"]["importance"]
    assert set(sorted(importance, key=importance.get)[-2:]) == {"C3", "C4"}
    assert metrics["model"] == "powernet" and metrics["simulated"] and "simulated" in folder.name
    assert (
        "Simulated data" in (folder / "report.html").read_text()
        and "simulated" in capsys.readouterr().out
    )


def test_a_final_model_on_everything(tmp_path):
    trials = planted()
    run = eegdl.train(
        QUICK,
        data=eegdl.Trials.from_arrays(trials.X, trials.y + 3, 64),
        split={"scheme": "none"},
        out=tmp_path,
    )
    assert run.metrics["accuracy"] is None and run.predictions.empty
    assert eegdl.load(tmp_path).classes == [3, 4]


def test_names_from_files_stay_text(tmp_path):
    trials, names = planted(subjects=2), ["<script>$x^", "=1+1"]
    hostile = eegdl.Trials.from_arrays(
        trials.X,
        np.array(names)[trials.y],
        64,
        [f"${i}_<b>" for i in range(6)],
        subject=np.repeat(["../../x", "@a"], 48),
    )
    settings = {
        "model.name": "csp-lda",
        "split.scheme": "subject",
        "explain.methods": ["occlusion"],
    }
    run = eegdl.train(QUICK, settings, trials=hostile, out=tmp_path / "out")
    assert "<script>" not in run.report.read_text() and "<script>" not in run._repr_html_()
    assert not re.search(r"(^|,)[=@]", (run.path / "predictions.csv").read_text(), re.M)
    assert set(run.predictions.true) == set(names) and set(run.predictions.subject) == {
        "../../x",
        "@a",
    }
    assert [path.name for path in tmp_path.iterdir()] == ["out"] and len(run.checkpoints) == 2


def with_nan(trials):
    X = trials.X.copy()
    X[3, 1, 5] = np.nan
    return replace(trials, X=X)


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"modell.name": "x"}, None, "Unknown config key 'modell'"),
        ({"model.name": "eegnt"}, None, "Did you mean 'eegnet'? Valid choices: eegnet, eegnet3d"),
        ({"model.args.F9": 1}, None, "Valid choices: F1, D"),
        ({"model.args.F1": "many"}, None, "F1 must be a whole number"),
        ({"model.name": "eegnet3d"}, None, "FC5"),
        ({"model.name": "cca"}, None, "frequenc"),
        ({"model.name": "riemann", "features.kind": "csp"}, None, "reads signals"),
        ({"model.crop": 9}, None, "model.crop is 9 s"),
        ({"trainer.max_epoch": 1}, None, "Did you mean 'trainer.max_epochs'"),
        ({"trainer.precision": "7"}, None, "Lightning refuses"),
        ({"explain.methods": "shap"}, None, "Valid choices: saliency"),
        ({"explain.counterfactuals": True}, None, "ovo, drcw-ovo or newaxovo"),
        ({"config": "nothing"}, None, "physionet-fists-feet"),
        ({"data.path": "nowhere.edf"}, None, "nowhere.edf"),
        ({"data.channels": "C3,F7"}, None, "F7"),
        ({"data.classes": "{a: T1, b: T2}"}, None, "off"),
        ({"split.folds": 99}, None, "Too few trials"),
        ({"tune.space": "{model.args.F9: [1]}"}, None, "F9"),
        ({}, with_nan, "NaN"),
        ({}, lambda trials: trials[trials.y == 0], "class"),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)[:30]),
)
def test_bad_input_exits_2_with_one_message_and_no_folder(
    settings, change, message, tmp_path, capsys
):
    path = save((change or (lambda trials: trials))(planted()), tmp_path / "data.npz")
    assert main(["train", *flags({"data.path": path, "out": tmp_path / "out", **settings})]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1 and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "suffix", ["edf", "bdf", "gdf", "vhdr", "set", "fif", "cnt", "xdf", "mat", "npz", "csv"]
)
def test_an_empty_recording_exits_2_naming_the_file(suffix, tmp_path, capsys):
    (path := tmp_path / f"empty.{suffix}").touch()
    for command in (["inspect", str(path)], ["train", "--data.path", str(path)]):
        assert main(command) == 2 and path.name in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    script = "import sys; from eegdl.cli import main; main(['-h']); main(['train', '-h'])"
    script += "; print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "--split.scheme" in printed
    assert not {"torch", "numpy", "mne", "pandas"} & set(printed.splitlines()[-1].split())


def test_ssvep_rates_lengths_and_holdout(tmp_path):
    run = eegdl.train(
        QUICK,
        data={
            "dataset": "simulated-ssvep",
            "args": {"n_subjects": 5, "n_sessions": 1, "amplitude": 0.5},
        },
        model={"name": "vaf"},
        trainer={"max_epochs": 10},
        split={"scheme": "subject-holdout", "folds": 2, "outliers": 1},
        evaluate={"lengths": [0.5, 2]},
        out=tmp_path,
    )
    short, whole = run.metrics["lengths"]
    assert (
        short["accuracy"] + 0.1 < whole["accuracy"] == run.metrics["accuracy"] and whole["itr"] > 10
    )
    assert {"lengths", "divergence", "activations"} <= {
        path.stem for path in (tmp_path / "figures").iterdir()
    }
    assert "makes the test set easier" in run.report.read_text()


def test_another_model_does_not_inherit_a_runs_recipe(run):
    config = build_config(run.path / "config.yaml", {"model.name": "mlp"})
    assert (config.features.kind, config.model.crop, config.optim.lr) == (None, None, None)
    assert config.trainer["max_epochs"] == 25 and config.data.band == [4, 30]


def test_a_config_of_python_data_does_not_fall_back_on_the_simulator(tmp_path, no_figures):
    run = eegdl.train(QUICK, {"model.name": "csp-lda"}, trials=planted(), out=tmp_path)
    with pytest.raises(eegdl.InputError, match="came from Python"):
        eegdl.train(run.path / "config.yaml")


def test_explain_explains_what_predict_predicts(tmp_path, no_figures, capsys):
    settings = {"model.name": "riemann", "norm.scope": "subject", "split.scheme": "none"}
    eegdl.train(QUICK, settings, trials=planted(subjects=2), out=tmp_path / "run")
    new = planted(8, seed=3)
    command = [
        str(tmp_path / "run"),
        save(replace(new, X=3 * new.X), tmp_path / "new.npz"),
        "--subject",
        "stranger",
    ]
    for name, options in (("pooled", []), ("own", ["--calibrate"])):
        assert main(["predict", *command, *options, "--out", str(tmp_path / f"{name}.csv")]) == 0
        assert main(["explain", *command, *options, "--out", str(tmp_path / name)]) == 0
        np.testing.assert_allclose(
            eegdl.Run(tmp_path / name).predictions.p_on, pd.read_csv(tmp_path / f"{name}.csv").p_on
        )
    assert main(["predict", *command, "--data.notch", "20"]) == 2
    assert "part of the checkpoint" in capsys.readouterr().err


def test_a_folder_of_nothing_but_errors_takes_the_corrected_command(tmp_path, no_figures):
    few = planted(8)
    with pytest.raises(eegdl.InputError, match="Every fold failed"):
        eegdl.train(QUICK, {"model.name": "ws-aiec"}, trials=few, out=tmp_path)
    assert (
        len(eegdl.train(QUICK, {"model.name": "riemann"}, trials=few, out=tmp_path).checkpoints)
        == 2
    )
