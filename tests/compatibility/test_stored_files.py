"""What an earlier release stored must open in this one, with the same predictions."""

import hashlib
import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
import yaml
from helpers import QUICK, Recurrent, planted

import eegdl
from eegdl.checkpoint.format import FORMAT
from eegdl.models import registry

HERE = Path(__file__).parent


def name_of(path):
    return path.relative_to(HERE).as_posix()


def test_every_model_has_a_sample_in_the_current_format():
    assert set(eegdl.models.names()) <= {path.stem for path in HERE.glob(f"format-{FORMAT}/*.ckpt")}


@pytest.mark.parametrize("path", sorted(HERE.glob("format-*/*.ckpt")), ids=name_of)
def test_a_checkpoint_predicts_what_it_did(path):
    expected = np.load(path.with_name("expected.npz"))
    np.testing.assert_allclose(
        eegdl.load(path).predict_proba(expected["X"]), expected[path.stem], atol=1e-4
    )


@pytest.mark.parametrize("path", sorted(HERE.glob("format-*/run")), ids=name_of)
def test_a_run_folder_opens_and_its_config_repeats_it(path, tmp_path, no_figures):
    old = eegdl.Run(shutil.copytree(path, tmp_path / "old"))
    assert (
        len(old.table) == 1
        and [eegdl.load(each).classes for each in old.checkpoints] == [["left", "right"]] * 2
    )
    new = eegdl.train(old.path / "config.yaml", out=tmp_path / "new")
    np.testing.assert_allclose(new.predictions.p_left, old.predictions.p_left, atol=1e-3)


@pytest.mark.parametrize("name", ["eegnet", "podnet"])
def test_format_1_still_filters_each_trial_of_a_recording_and_ignores_projectors(name):
    expected = np.load(HERE / "format-1/expected.npz")
    decoder = eegdl.load(HERE / f"format-1/{name}.ckpt")
    info = mne.create_info(decoder.ch_names, decoder.sfreq, "eeg")
    raw = mne.io.RawArray(np.hstack(expected["X"]), info, verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error")
    np.testing.assert_allclose(decoder.predict_proba(raw), expected[name], atol=1e-4)


def test_an_earlier_folder_is_never_trained_over(tmp_path):
    folder = shutil.copytree(HERE / "format-1/run", tmp_path / "old")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with pytest.raises(eegdl.InputError, match="explanations of an earlier release"):
        eegdl.train(folder / "config.yaml", out=folder)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_comparison_of_the_release_with_a_registered_network_resumes(
    tmp_path, no_figures, monkeypatch
):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    registry.register("mine", Recurrent)
    settings = {
        "split.scheme": "chronological",
        "compare.vary": {"model.name": ["mine", "riemann"]},
    }

    def compare():
        eegdl.compare(QUICK, settings, trials=planted(16), out=tmp_path)

    compare()
    # As the release wrote it: with its own defaults, and no digest of the network.
    for path in tmp_path.rglob("config.yaml"):
        config = yaml.safe_load(path.read_text())
        del config["if_evoked"], config["model"]["paradigm"]
        config["norm"]["method"], config["balance"]["method"] = "zscore", "none"
        config["explain"] |= {"steps": 50, "max_trials": 12}
        path.write_text(yaml.safe_dump(config, sort_keys=False))
    records = {path: json.loads(path.read_text()) for path in sorted(tmp_path.rglob("run.json"))}
    _, *inner = records.values()
    digests = [record["data_fingerprint"][:64] for record in inner]
    digests.insert(0, hashlib.sha256("".join(digests).encode()).hexdigest())
    for (path, record), digest in zip(records.items(), digests, strict=True):
        path.write_text(json.dumps(record | {"data_fingerprint": digest}))
    for path in tmp_path.glob("runs/*/metrics.json"):
        metrics = json.loads(path.read_text())
        del metrics["leaky"]
        path.write_text(json.dumps(metrics))
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("model.ckpt")}
    compare()
    assert len(before) == 2 and all(path.stat().st_mtime_ns == t for path, t in before.items())
