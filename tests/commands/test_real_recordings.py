"""Studies on public recordings. They are skipped unless EEGDL_DATA names their folder."""

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import first_decoder, results_of

import eegdl
from eegdl.cli import main

DEFAULTS = {"trainer.max_epochs": None}


def test_eegnet_decodes_fists_from_feet_and_deeplift_beats_a_random_order(real_data, tmp_path):
    data = {"path": real_data / "eegmmidb", "subjects": [1]}
    settings = {"model.name": "eegnet", "explain.methods": ["deeplift"], "split.test": [14]}
    run = eegdl.train("physionet-fists-feet", settings, data=data, out=tmp_path / "run")
    channel = run.metrics["explanations"]["deeplift"]["channel"]
    assert run.metrics["accuracy"] > 0.8 and channel["aopc"] > channel["random_aopc"]

    # The same predictions from MNE's own epochs of all 64 channels, from their array, and the file.
    path, decoder = real_data / "eegmmidb/S001/S001R14.edf", eegdl.load(run.path)
    raw = mne.io.read_raw_edf(path, verbose="error")
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=0, tmax=4, baseline=None, preload=True, verbose="error")
    # Cut trials lack the samples around them, which the filters of training saw.
    for x, tolerance in ((epochs, 0.01), (epochs.get_data(), 0.01), (raw, 1e-4)):
        np.testing.assert_allclose(
            decoder.predict_proba(x)[:, 1], run.predictions.p_feet, atol=tolerance
        )
    assert main(["predict", str(run.path), str(path), "--out", str(tmp_path / "p.csv")]) == 0
    assert pd.read_csv(tmp_path / "p.csv").predicted.tolist() == run.predictions.predicted.tolist()


def test_kalunga_loses_its_duplicate_run_and_is_decoded(real_data):
    path = {"data.path": real_data / "kalunga2016"}
    metrics = results_of(None, "kalunga", path, DEFAULTS, {"model.name": "vaf"}).metrics
    (note,) = [note for note in metrics["notes"] if "duplicate" in note]
    assert (
        "32 duplicate" in note
        and "subject07/record-[2012.07.11-15.33.08]" in note
        and "subject03" in note
    )
    assert (
        sum(each["n_trials"] for each in metrics["subjects"]) == 512 and metrics["accuracy"] > 0.7
    )

    three = {
        "data.classes": {"13Hz": 2, "17Hz": 4, "21Hz": 3},
        "model.name": "cca",
        "norm.scope": "none",
    }
    assert results_of(None, "kalunga", path, three).metrics["accuracy"] == pytest.approx(
        0.82, abs=0.02
    )
    with pytest.raises(eegdl.InputError, match="rest"):
        results_of(None, "kalunga", path, {"model.name": "cca"})


def test_the_audit_shows_the_gap_on_left_against_right(real_data, tmp_path):
    data = {"path": real_data / "eegmmidb", "window": 2, "stride": 0.25, "subjects": [2, 3]}
    settings = {"model": {"name": "knn", "args": {"k": 3}}, "audit.permutations": 1, "jobs": 1}
    checks = eegdl.audit("physionet-left-right", settings, data=data, out=tmp_path).metrics[
        "checks"
    ]
    assert checks["leaky"]["kappa"] > 0.7 and checks["honest"]["kappa"] < 0.3


@pytest.mark.parametrize("name", ["eegmat", "kalunga2016"])
def test_the_config_that_inspect_prints_trains(name, real_data, tmp_path, capsys):
    assert main(["inspect", str(real_data / name)]) == 0
    printed = capsys.readouterr().out
    starter = printed[printed.index("data:\n") : printed.rindex("Then run")]
    assert "data" in yaml.safe_load(starter)
    (tmp_path / "starter.yaml").write_text(starter)
    decoder, results = first_decoder(None, tmp_path / "starter.yaml", {"trainer.max_epochs": 1})
    assert len(decoder.classes) == {"eegmat": 2, "kalunga2016": 4}[name] and len(results.rows) > 0


@pytest.mark.parametrize("seconds", [15, 40])
def test_rest_with_invented_blocks_is_at_chance(real_data, seconds):
    data = {"path": real_data / "eegmat", "pattern": "Subject{subject}_{label}.edf", "tmax": 160}
    rest = eegdl.preprocess(data=data | {"window": 2, "band": [1, 30], "resample": 64})
    rest = rest[(rest.labels == "1")]
    trials = eegdl.Trials.from_arrays(
        rest.X, rest.onset // seconds % 2, 64, subject=rest.subject, onset=rest.onset
    )
    metrics = results_of(trials, {"model.name": "riemann"}).metrics
    assert metrics["independent_unit"] == "block"
    assert metrics["accuracy"] < 0.56 and metrics["p_value"] > 0.05


@pytest.mark.parametrize(
    ("config", "folder", "scheme", "model"),
    [
        ("physionet-left-right", "eegmmidb", "run", "csp-lda"),
        ("kalunga", "kalunga2016", "subject", "knn"),
    ],
)
def test_cued_studies_get_no_false_alarm(real_data, config, folder, scheme, model):
    settings = {"data.path": real_data / folder, "model.name": model, "evaluate.controls": True}
    results = results_of(None, config, settings, whole=True)
    metrics, rows = results.metrics, len(results.study.prepared.trials)
    assert (metrics["independent_unit"], results.study.config.split.scheme) == ("trial", scheme)
    pool = 45 if scheme == "run" else rows
    assert all(fold["n_train"] + fold["n_test"] == pool for fold in metrics["folds"])
    assert [each for each in metrics["warnings"] if "unlabelled" not in each] == []


def test_xdawn_finds_the_p300_of_a_headband_on_another_day(real_data):
    settings = {"data.path": real_data / "muse_p300", "model.name": "xdawn"}
    metrics = results_of(None, "muse-p300", settings, most_folds=1).metrics
    assert metrics["auroc"] > 0.7 and metrics["pooled"]["curve"][-1]["selection_accuracy"] > 0.8
