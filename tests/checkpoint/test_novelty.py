"""Data unlike the training data draw a warning, and other people's do not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from checkpoint.recordings import BAND, SPAN, epochs_of, heard, quietly, recording, trained
from helpers import planted

import eegdl

NEW = epochs_of(recording(1)[0]).get_data()
C3 = np.c_[[1, 0, 0, 0]]
LATE = (np.arange(24) >= 16)[:, None, None]
FAULTS = {
    "C3 is flat": NEW * (1 - C3) + 1e-4 * C3,
    "C3 is flat in some": NEW * (1 - C3 * LATE),
    "C3 is nearly flat": NEW * (1 - 0.99 * C3),
    "C3 is wild": NEW * (1 + 49 * C3),
    "Every channel is flat": 0 * NEW,
    "level of C3": NEW + 3e-4 * C3,
    "calibrate": NEW * 10,
    "another amplifier": NEW / 10,
    "another unit": NEW * 1e6,
    "average reference": NEW - NEW.mean(axis=1, keepdims=True),
}


@pytest.fixture(scope="module", params=["riemann", "svm"])
def decoder(request):
    return trained(recording(0)[0], SPAN, {"model.name": request.param})


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named(decoder, words):
    assert words in heard(decoder.predict, FAULTS[words])[1]


def test_like_data_draw_nothing_even_one_trial_at_a_time(decoder):
    for x in (NEW, 2 * NEW, *NEW):
        quietly(decoder.predict, x)


def test_calibration_ends_the_warning_but_not_that_of_a_dead_channel(decoder):
    moved = 100 * NEW + 3e-2 * C3
    calibrated = quietly(decoder.calibrate, moved)
    quietly(calibrated.predict, moved)
    assert "times the size" in heard(calibrated.predict, NEW)[1]
    assert "C3 is flat" in heard(decoder.calibrate, FAULTS["C3 is flat"])[1]


def test_what_preprocessing_removes_draws_nothing_and_what_it_hides_does():
    raw = recording(0)[0]
    quietly(trained(raw, SPAN, BAND).predict, FAULTS["level of C3"])
    quietly(trained(raw, SPAN, {"norm.scope": "trial"}).predict, 100 * NEW)
    averaged = trained(raw, SPAN, {"data.reference": "average"})
    assert "C3 is flat" in heard(averaged.predict, FAULTS["C3 is flat"])[1]
    assert "C3" in heard(averaged.predict, FAULTS["C3 is wild"])[1]


def test_each_subject_is_held_to_their_own_range():
    trials = planted(subjects=2)
    gains = np.repeat([1, 30], 48)[:, None, None]
    trials = replace(trials, X=trials.X * gains, subject=np.repeat(["01", "02"], 48))
    decoder, X = trained(trials, {"norm.scope": "subject"}), planted(seed=1).X
    quietly(decoder.predict, 30 * X, subject=2)
    assert "times the size" in heard(decoder.predict, 30 * X, subject=1)[1]
    quietly(decoder.calibrate(30 * X, subject=1).predict, 30 * X, subject="01")


@pytest.mark.parametrize("name", ["eegnet", "svm"])
def test_a_checkpoint_of_format_1_gains_a_range(name):
    folder = Path(__file__).parents[1] / "compatibility/format-1"
    decoder = eegdl.load(folder / f"{name}.ckpt")
    X = np.tile(np.load(folder / "expected.npz")["X"], (2, 1, 1))
    quietly(decoder.predict, X)
    assert "times the size" in heard(decoder.predict, 100 * X)[1]
    assert "O1 is flat" in heard(decoder.predict, X * np.c_[[0, 1, 1]])[1]


def test_other_people_of_a_real_set_draw_nothing(real_data):
    data = {"classes": {"a": "T1", "b": "T2"}, "tmin": 0, "tmax": 4}
    first, *others = sorted(real_data.glob("eegmmidb/*/*R04.edf"))
    decoder = trained(None, {"data": {**data, "path": first}, "model.name": "knn"})
    for path in others:
        quietly(decoder.predict, path)


def test_features_far_out_are_found_though_robust_scaling_clips_them():
    old, new = np.random.default_rng(0).normal(10, 1, (2, 40, 5))
    estimator = eegdl.EEGClassifier("svm", settings={"norm.method": "robust"})
    predict = estimator.fit(old, np.arange(40) % 2).predict
    one_column = new * [1, 1, 1000, 1, 1]
    assert "values of 2 lie far outside" in heard(predict, one_column)[1]
    assert "far outside" in heard(predict, 1000 * new[:1])[1]
    # A stray value is what clipping is for.
    quietly(predict, one_column[:1])
    quietly(predict, np.r_[new, one_column[:3]])
