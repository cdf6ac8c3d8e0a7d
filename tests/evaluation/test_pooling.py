"""Scores pooled over a trial's windows, or over repeats."""

import json

import numpy as np
import pytest
from helpers import planted, results_of
from scipy import stats
from scipy.special import expit

from eegdl import Trials
from eegdl.data import simulate_p300
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.pooling import pooled_scores
from eegdl.report.page import Page
from eegdl.report.pooling import add_pooling


def stream(n, shares=(5, 1), step=0.25, seed=0, **groups):
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.resize(np.repeat(np.arange(len(shares)), shares), n))
    X = rng.normal(size=(n, 1, 4))
    return Design.of(Trials.from_arrays(X, y, 20, onset=step * np.arange(n), **groups))


def pooled(design, log_odds, fold=0):
    probabilities = np.c_[expit(-log_odds), expit(log_odds)]
    return pooled_scores(design, probabilities, np.broadcast_to(fold, len(design)), 0)


def text_of(results):
    page = Page("", "", False)
    add_pooling(page, results)
    return page.html()


def test_repeats_gain_what_theory_says_even_if_the_answer_is_always_no():
    design, rng = stream(6000), np.random.default_rng(1)
    noise = rng.normal(size=6000)
    for label in (0, 1):
        noise[design.rows.y == label] = stats.zscore(noise[design.rows.y == label])
    found = pooled(design, 0.6 * design.rows.y + noise - 6)
    assert (found["target"], found["n_stimuli"], found["grouped_by_label"]) == ("1", 6, True)
    assert [point["rows"] for point in found["curve"]] == [1, 2, 3, 5, 8, 10, 15]
    for point in found["curve"]:
        apart = 0.6 * point["rows"] ** 0.5
        wins = np.mean(stats.norm.cdf(stats.norm.ppf(np.arange(0.5, 999) / 999) + apart) ** 5)
        assert point["auroc"] == pytest.approx(stats.norm.cdf(apart / 2**0.5), abs=0.015)
        assert point["selection_accuracy"] == pytest.approx(wins, abs=0.04)
        assert point["balanced_accuracy"] == 0.5
        assert point["n_pools"] == 6 * (1000 // point["rows"])


@pytest.mark.parametrize("wander", [0, 1])
def test_a_decoder_that_only_drifts_or_never_varies_stays_at_chance(wander):
    last = []
    for seed in range(12):
        drift = np.random.default_rng(100 + seed).normal(0, 0.05 * wander, 900).cumsum()
        last.append(pooled(stream(900, seed=seed), drift)["curve"][3])
    assert np.mean([each["selection_accuracy"] for each in last]) == pytest.approx(1 / 6, abs=0.04)
    assert np.mean([each["auroc"] for each in last]) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("border", ["fold", "subject", "session"])
def test_no_pool_crosses_a_border(border):
    part = np.arange(600) // 30
    design = stream(600, **({} if border == "fold" else {border: part}))
    # Offsets that dwarf the signal cancel only within a part.
    log_odds = 0.01 * design.rows.y + np.linspace(-5, 5, 20)[part]
    curve = pooled(design, log_odds, part if border == "fold" else 0)["curve"]
    assert len(curve) > 1 and all(point["selection_accuracy"] == 1 for point in curve)


def test_equal_classes_are_pooled_only_if_events_are_dense():
    dense, sparse = (stream(200, (1, 1), step) for step in (0.5, 5))
    found = pooled(dense, dense.rows.y - 0.5)
    assert "target" not in found and found["curve"][-1]["balanced_accuracy"] == 1
    assert pooled(sparse, sparse.rows.y - 0.5) is None


def test_too_few_trials_give_no_curve():
    assert pooled(stream(30), np.zeros(30)) is None


@pytest.mark.parametrize("scheme", ["session", "monte-carlo"])
def test_pooled_windows_follow_from_the_predictions(scheme):
    settings = {"model.name": "riemann", "data.window": 0.5, "split.scheme": scheme}
    results = results_of(planted(24, seconds=2.5, amplitude=1, subjects=2), settings)
    table, found = results.table(), results.metrics["pooled"]
    assert [(point["rows"], point["seconds"]) for point in found["curve"]] == [
        (size, size / 2) for size in (1, 2, 4, 5)
    ]
    assert found["curve"][0]["accuracy"] == pytest.approx(results.metrics["accuracy"])
    for point in found["curve"]:
        table["pool"] = (table.window / 0.5).round() // point["rows"]
        pools = table.groupby(["fold", "subject", "trial", "true", "pool"]).p_on
        means = pools.mean()[pools.size() == point["rows"]].reset_index()
        right = ((means.p_on > 0.5) == (means.true == "on")).groupby(means.subject).mean()
        assert (point["n_pools"], point["accuracy"]) == (len(means), pytest.approx(right.mean()))
    assert "whole trial (5)" in text_of(results)


@pytest.mark.parametrize("amplitude", [0, 1.5])
def test_a_simulated_speller_from_trials_to_report(amplitude):
    trials = simulate_p300(1, 2, 360, amplitude=amplitude, channels=["Cz", "Pz", "P3", "Oz"])
    results = results_of(trials, {"model.name": "xdawn", "data.band": [1, 20]})
    curve = json.loads(json.dumps(results.metrics["pooled"], allow_nan=False))["curve"]
    low, high = curve[4]["selection_interval"]
    assert low > 0.6 if amplitude else low < 1 / 6 < high
    text = text_of(results)
    assert "the true labels form the pools" in text
    assert ("rising curve is no evidence" in text) == (amplitude == 0)
