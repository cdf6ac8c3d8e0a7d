from dataclasses import replace

import numpy as np
import pytest
from helpers import first_decoder, planted
from scipy import signal

import eegdl
from eegdl import EEGDataModule
from eegdl.config.layers import build_config
from eegdl.runner.planning import Planner

SFREQ = 128
ALIGNED = {"norm": {"scope": "subject", "method": "euclidean"}}


def people():
    """Each has a strong slow rhythm and a weak fast one, with a size and a map of their own."""
    rng, X = np.random.default_rng(0), []
    for _ in range(3):
        own = 0.1 * rng.normal(size=(60, 4, 256))
        for band, size in (((1, 7), 5), ((20, 30), rng.uniform(0.5, 2))):
            sos = signal.butter(4, band, "bandpass", fs=SFREQ, output="sos")
            sources = signal.sosfilt(sos, rng.normal(size=(60, 4, 512)))[..., 256:]
            own += size * (np.eye(4) + 0.4 * rng.normal(size=(4, 4))) @ sources
        X.append(own)
    subject = np.repeat(["a", "b", "c"], 60)
    return eegdl.Trials.from_arrays(np.vstack(X), np.arange(180) % 2, SFREQ, subject=subject)


def aligned(trials, by_band):
    return EEGDataModule(trials, "subject", scope="subject", method="euclidean", by_band=by_band)


def fast_covariance(X):
    hz, cross = signal.csd(X[:, :, None], X[:, None], SFREQ, nperseg=SFREQ)
    return cross[..., (hz >= 22) & (hz <= 27)].real.mean((0, 3))


def test_a_weak_band_becomes_alike_in_everyone():
    def difference(by_band):
        data = aligned(people(), by_band)
        known, new = (fast_covariance(data.inputs(side)[0][:60]) for side in ("train", "test"))
        return np.linalg.norm(new - known) / np.linalg.norm(known)

    assert difference(False) > 0.7 and difference(True) < 0.25


def test_it_can_be_undone():
    trials = people()
    data = aligned(trials, True)
    X, test = data.inputs("test")[0], trials[data.fold.test]
    scaling = data.pipeline.normaliser.scaling(test.X[0], test.subject[0], test.session[0])
    np.testing.assert_allclose(scaling.inverse(X), test.X, atol=1e-3)


def test_flat_channels_and_an_average_reference_stay_bounded():
    trials = planted(subjects=2)
    X = trials.X - trials.X.mean(1, keepdims=True)
    X = np.concatenate([X, 0 * X[:, :1]], axis=1)
    data = aligned(replace(trials, X=X, ch_names=(*trials.ch_names, "O1")), True)
    assert np.abs(data.inputs("test")[0]).max() < 8


def test_calibration_on_a_subject_gives_what_the_study_scored(tmp_path):
    trials = people()
    decoder, results = first_decoder(
        trials, ALIGNED, {"model.name": "powernet", "split.scheme": "subject"}
    )
    assert decoder._checkpoint.pipeline.by_band
    X = 9 * trials.X[:60]
    decoder.calibrate(X).save(tmp_path / "new.ckpt")
    found = eegdl.load(tmp_path / "new.ckpt").predict_proba(X[:5])
    np.testing.assert_allclose(found, results.probabilities[:5], atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "one_label_each", "expected"),
    [
        ({}, False, True),
        ({"model.paradigm": "auto"}, False, True),
        ({"split.scheme": "run"}, False, False),
        ({"model.name": "eegnet"}, False, False),
        ({"norm.method": "zscore"}, False, False),
        ({"norm.by_band": False}, False, False),
        ({"split.scheme": "auto"}, True, False),
    ],
)
def test_it_is_the_default_where_a_model_serves_several_people(settings, one_label_each, expected):
    trials = planted(16, subjects=8)
    if one_label_each:
        trials = replace(trials, y=np.repeat(np.arange(8) % 2, 16))
    usual = {"split.scheme": "subject", "model.paradigm": "induced"}
    study = Planner(trials).plan(build_config(ALIGNED, usual, settings))
    assert study.config.norm.aligns_bands is expected


def test_asking_for_it_without_alignment_draws_a_warning():
    study = Planner(planted()).plan(build_config({"norm.by_band": True}))
    assert any("norm.by_band has no effect" in each for each in study.cautions())
