"""Rankings, intervals and verdicts, against planted signals and values derived by hand."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import CHANNELS, QUICK, first_decoder, noise, planted, results_of, save
from scipy import stats
from torch import nn

import eegdl
from benchmarks.explanations import one_study
from benchmarks.planted import Case
from eegdl.cli import main
from eegdl.data.axes import Axes
from eegdl.explain import explanation_metrics, method_checks
from eegdl.explain.grading.grader import Grader
from eegdl.explain.settings import ExplainSettings
from eegdl.models.wrappers import Cropped
from eegdl.report.answer import about_parts
from eegdl.results.joined import Results


def top(scores):
    return max(scores["importance"], key=scores["importance"].get)


@pytest.mark.parametrize(("model", "method"), [("eegnet", "deeplift"), ("riemann", "occlusion")])
def test_a_fall_in_the_larger_class_ranks_first(model, method):
    rng = np.random.default_rng(0)
    y = rng.permutation([0] * 16 + [1] * 64)
    X = noise(rng, 80, 6, 256)
    X[y == 1, 1] *= 0.7
    settings = {"model.name": model, "data.band": [8, 30], "trainer.max_epochs": 60}
    explain = {"methods": [method], "units": ["channel"]}
    trials = eegdl.Trials.from_arrays(X, y, 128, CHANNELS)
    results = results_of(trials, settings, {"explain": explain}, whole=True)
    scores = results.metrics["explanations"][method]["channel"]
    assert top(scores) == "C3" and scores["reliable"] == ["C3"]
    assert results.metrics["n_explained"] == 80
    select = {"explain": explain | {"select": [1]}}
    ((_, first),) = results_of(trials, settings, select, whole=True, most_folds=1).finished
    assert CHANNELS[first.analyses["selection"]["ranking"][0]] == "C3"


@pytest.fixture(scope="module")
def early():
    """A rhythm at C3 throughout, which is a quarter stronger in the first half second."""
    rng, times = np.random.default_rng(0), np.arange(512) / 128
    y, X = rng.permutation(120) % 2, noise(rng, 120, 6, 512)
    wave = np.sin(2 * np.pi * 10 * times + rng.uniform(0, 7, (120, 1)))
    X[:, 1] += y[:, None] * np.where(times < 0.5, 1.25, 1.0) * wave
    settings = {"data.band": [8, 30], "split.folds": 3, "trainer.max_epochs": 40}
    trials = eegdl.Trials.from_arrays(X, y, 128, CHANNELS)
    return trials, settings | {"explain.methods": ["deeplift"]}


def test_the_first_segment_is_not_outranked_for_lying_in_few_crops(early):
    metrics = results_of(*early, whole=True).metrics
    time = metrics["explanations"]["deeplift"]["time"]
    first, *rest = time["importance"].values()
    assert first > 1.15 * max(rest) and max(rest) < 1.35 * min(rest)
    assert metrics["explanation_checks"]["deeplift"]["completeness_residual"] < 1e-3


def test_a_burst_has_a_reliable_moment_and_a_steady_flicker_none():
    def moments(trials, model):
        settings = {"model.name": model, "trainer.max_epochs": 12, "explain.methods": ["deeplift"]}
        split = {"split": {"scheme": "kfold", "folds": 2}}
        metrics = results_of(trials, settings, split, whole=True).metrics
        found = metrics["explanations"]["deeplift"]
        assert found["channel"]["reliable"]
        return found["time"]["reliable"]

    assert moments(planted(120), "powernet") == ["0.5-1 s"]
    assert moments(eegdl.data.simulate_ssvep(1, 1, 120), "flickernet") == []


def test_random_electrodes_fail_alone_and_are_never_named(early, monkeypatch):
    real, rng = Grader.attribute, np.random.default_rng(0)

    def blind(*arguments):
        found = real(*arguments)
        found.relevance["channel"] = rng.random(found.relevance["channel"].shape)
        return found

    monkeypatch.setattr(Grader, "attribute", blind)
    metrics = results_of(*early, whole=True).metrics
    checks = metrics["explanation_checks"]["deeplift"]
    verdicts = {unit: each["trusted"] for unit, each in checks["units"].items()}
    assert verdicts == {"channel": False, "time": True, "band": True} and not checks["trusted"]
    assert metrics["explanations"]["deeplift"]["channel"]["reliable"] == []
    said = dict(about_parts(metrics))
    assert "alpha" in said["Bands"] and not any(name in str(said) for name in CHANNELS)


def summing(*weights):
    """Log odds that are a weighted sum of each channel's mean."""
    layer = nn.Linear(len(weights), 2, bias=False)
    layer.weight.data = torch.tensor([[0.0] * len(weights), weights])
    return nn.Sequential(nn.AdaptiveAvgPool1d(1), nn.Flatten(), layer)


def findings(network, X, y, unit=None, **settings):
    axes, settings = Axes(tuple("abc"), sfreq=4), ExplainSettings(["ig"], steps=2, **settings)
    return Grader(network, axes, "01", X, settings).run(X, y, unit=unit, grade=False)


def test_importance_is_half_the_class_difference_with_welchs_error():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], [8, 40])
    # Channel b gives much to every trial alike, and c is noise that decides who is right.
    X = rng.normal(size=(48, 3, 1)) * [[0.3], [0.1], [2]] + [[0], [5], [-5]]
    X[y == 1, 0] -= 2
    scores = explanation_metrics(findings(summing(-2.0, 1.0, 1.0), X, y))["ig"]["channel"]
    adds = X[..., 0] * [-2, 1, 1]
    difference = adds[y == 1].mean(0) - adds[y == 0].mean(0)
    error = difference / stats.ttest_ind(adds[y == 1], adds[y == 0], equal_var=False).statistic
    half = stats.t.ppf(0.975, 7) * error
    expected = np.transpose([difference - half, difference + half]) / 2
    np.testing.assert_allclose(list(scores["interval"].values()), expected, atol=1e-4)
    assert scores["reliable"] == ["a"]
    assert scores["by_class"]["1"]["b"] == pytest.approx(adds[y == 1, 1].mean())


def test_copies_of_a_trial_do_not_narrow_the_interval():
    X, y = np.random.default_rng(0).normal(size=(12, 3, 1)), np.arange(12) % 2
    rows = np.repeat(np.arange(12), 10)
    once, copied = (
        explanation_metrics(findings(summing(1.0, 1.0, 1.0), X[r], y[r], r))["ig"]["channel"]
        for r in (np.arange(12), rows)
    )
    np.testing.assert_allclose(*(list(e["interval"].values()) for e in (once, copied)), atol=1e-5)


def test_noise_that_a_model_leans_on_is_seldom_reliable():
    named = 0
    for seed in range(60):
        X, y = np.random.default_rng(seed).normal(size=(60, 3, 1)), np.arange(60) % 2
        found = findings(summing(5.0, 0.1, 0.1), X, y, units=["channel"])
        named += bool(explanation_metrics(found)["ig"]["channel"]["reliable"])
    assert named <= 6


def test_equal_evidence_has_equal_importance_wherever_it_lies():
    y = np.arange(8) % 2
    # 2.25 s, so that the last segment is longer than the others.
    X = np.ones((8, 3, 9)) * y[:, None, None]
    found = findings(Cropped(summing(1.0, 0.0, 0.0), 4, 4).eval(), X, y, trials="all")
    scores = explanation_metrics(found)["ig"]["time"]
    np.testing.assert_allclose(list(scores["importance"].values()), 0.5 / 4, rtol=1e-4)
    signed = list(scores["by_class"]["1"].values())
    assert sum(signed) == pytest.approx(1) and max(signed) > 1.5 * min(signed)


def test_orders_are_tested_on_independent_units(early):
    found = copy.deepcopy(results_of(*early, whole=True, most_folds=1).findings)
    gain = found.aopc("deeplift", "channel") - found.aopc("random", "channel")
    block = np.arange(len(found)) % 3
    found.tested["unit"][found.about["row"]] = block
    expected = stats.ttest_1samp(
        [gain[block == b].mean() for b in range(3)], 0, alternative="greater"
    )
    own = method_checks(found, True)["deeplift"]["units"]["channel"]
    assert own["aopc_gain_p_value"] == pytest.approx(expected.pvalue)


def test_a_decoder_gives_the_importance_that_its_run_did(early):
    trials = early[0]
    decoder, results = first_decoder(*early)
    test = results.finished[0][0].test
    for target in ("predicted", 1):
        table = decoder.explain(trials[test], target=target).importance("time")
        scores = results.metrics["explanations"]["deeplift"]["time"]
        np.testing.assert_allclose(table.importance, list(scores["importance"].values()), atol=1e-4)
    # This decoder is perfect, and targets that only repeat its answers are not taken for labels.
    nearly = np.r_[1 - trials.y[test[:1]], trials.y[test[1:]]]
    for x, target in ((trials[test], "predicted"), (trials.X[test], nearly)):
        labelled = decoder.explain(x, target=target).importance("channel")
        assert labelled.index[labelled.reliable].tolist() == ["C3"]
    assert not decoder.explain(trials.X[test]).importance("channel").reliable.any()
    with pytest.raises(eegdl.InputError, match="every class"):
        decoder.explain(trials.X[:1]).importance("channel")


def test_a_score_without_a_test_leaves_no_reliable_part():
    settings = {"model.name": "riemann", "explain.methods": ["occlusion"]}
    results = results_of(planted(amplitude=5), settings, whole=True)
    assert results.metrics["explanations"]["occlusion"]["channel"]["reliable"] == ["C3"]
    study = replace(results.study)
    vars(study)["untestable"] = "class cannot be told from time"
    metrics = Results(study, results.outcomes).metrics
    assert not any(each["reliable"] for each in metrics["explanations"]["occlusion"].values())
    assert "C3" not in str(about_parts(metrics))


@pytest.mark.parametrize(
    ("case", "seed"),
    [
        (Case("eegnet", "rise", "early", 1, 2, True), 0),
        (Case("eegnet", "fall", "late", 1, 2, False), 1),
        (Case("eegnet3d", "rise", "middle", 1, 4, True), 2),
        (Case("powernet", "rise", "middle", 1, 2, True), 0),
        (Case("riemann", "evoked", "late", 5, 4, True), 3),
        (Case("riemann", "none", "middle", 5, 2, True), 4),
    ],
    ids=str,
)
def test_a_slice_of_the_planted_benchmark(case, seed):
    (line,) = (each for each in one_study(case, seed) if each["default"])
    is_planted = case.effect != "none"
    assert line["all"] == line["holds"] == is_planted
    assert not line["false"]


def test_a_subject_with_one_trial_of_a_class_does_not_turn_subjects_into_classes():
    """Two subjects, who are mostly of class 1, have 20 Hz at P4 in every trial."""
    rng, times = np.random.default_rng(0), np.arange(64) / 64
    counts = [(12, 48), (12, 48), (48, 12), (48, 12), (21, 1)]
    y = np.concatenate([rng.permutation(np.repeat([0, 1], each)) for each in counts])
    subject = np.arange(5).repeat([sum(each) for each in counts])
    X, phases = rng.normal(size=(len(y), 4, 64)), rng.uniform(0, 7, (2, len(y), 1))
    X[:, 0] += y[:, None] * np.sin(20 * np.pi * times + phases[0])
    X[:, 3] += 3 * (subject < 2)[:, None] * np.sin(40 * np.pi * times + phases[1])
    trials = eegdl.Trials.from_arrays(X, y, 64, ["C3", "Cz", "Pz", "P4"], subject=subject)
    settings = {"model.name": "riemann", "split.scheme": "subject", "explain.units": ["channel"]}
    metrics = results_of(trials, settings, {"explain.methods": ["occlusion"]}, whole=True).metrics
    assert metrics["explanations"]["occlusion"]["channel"]["reliable"] == ["C3"]


def test_a_decoder_of_noise_is_not_confirmed_by_its_own_trials_or_answers(tmp_path, no_figures):
    path = save(planted(amplitude=0), tmp_path / "noise.npz")
    settings = {"model.name": "mlp", "split.scheme": "none", "trainer.max_epochs": 60}
    run = eegdl.train(QUICK, settings, data=path, out=tmp_path / "run")
    assert main(["explain", str(run.path), path, "--out", str(tmp_path / "again")]) == 0
    checks = eegdl.Run(tmp_path / "again").metrics["explanation_checks"]
    assert checks and not any(each["trusted"] for each in checks.values())
    decoder, X = eegdl.load(run.path), planted(300, amplitude=0, seed=1).X
    assert not decoder.explain(X, target=decoder.predict(X)).importance("channel").reliable.any()
