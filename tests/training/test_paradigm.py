"""Defaults that follow what the classes differ in."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, noise, warned

import eegdl
from eegdl.config.layers import build_config
from eegdl.config.paradigms import under
from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.evaluation.design.units import Design
from eegdl.runner.planning import Planner
from eegdl.training.paradigm import find_paradigm

pytestmark = pytest.mark.usefixtures("no_figures")
SFREQ = 64
NAMES = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
HALVES = {"split.scheme": "chronological", "split.test_size": 0.5, "jobs": 1}
HALVES |= {"explain.methods": [], "evaluate.controls": False, "evaluate.tsne": False}


def study(*effects, n=120, seconds=1, seed=0, y=None, names=NAMES):
    """Each effect is on the odd classes, except that a second one is on classes 2 and 3."""
    rng, t = np.random.default_rng(seed), np.arange(seconds * SFREQ) / SFREQ
    y = rng.permutation(n) % 2 if y is None else y
    X = noise(rng, len(y), len(names), len(t))
    for number, effect in enumerate(effects):
        on = (y >> number * (y.max() > 1) & 1)[:, None]
        if effect == "latency":
            X[:, -2] += 3 * np.exp(-(((t - 0.35 - 0.08 * on) / 0.05) ** 2) / 2)
        elif effect == "phase":
            X[:, -1] += 0.7 * np.sin(2 * np.pi * 10 * t + np.pi * on)
        elif effect == "wave":
            X[:, -2] += 4 * on * np.exp(-(((t - 0.35) / 0.05) ** 2) / 2)
        else:
            X[:, 1] += 1.5 * on * np.sin(2 * np.pi * 10 * t + rng.uniform(0, 7, on.shape))
    return eegdl.Trials.from_arrays(X, y, SFREQ, names)


def found(trials):
    return find_paradigm(Design.of(trials), trials, np.arange(len(trials))).paradigm


@pytest.mark.parametrize("seconds", [1, 3])
@pytest.mark.parametrize(
    ("effects", "paradigm"),
    [
        (["latency"], "evoked"),
        (["phase"], "evoked"),
        (["wave"], "evoked"),
        (["rhythm"], "induced"),
        (["wave", "rhythm"], "both"),
    ],
)
def test_planted_differences_are_named(effects, paradigm, seconds):
    named = [found(study(*effects, seconds=seconds, seed=seed)) for seed in range(10)]
    assert named.count(paradigm) >= 9 and set(named) <= {paradigm, "both"}


def test_noise_and_a_rare_loud_class_seldom_seem_evoked():
    y, named = (np.arange(60) % 6 == 0).astype(int), []
    for seed in range(40):
        trials = study(y=y, seconds=2, seed=seed)
        named += [found(trials), found(replace(trials, X=trials.X * (1 + 2 * y)[:, None, None]))]
    assert named.count("induced") >= 77 and "evoked" not in named


def test_the_test_side_has_no_say(tmp_path):
    rhythm, wave = study("rhythm", seconds=2), study("wave", seconds=2)
    trials = replace(rhythm, X=np.concatenate([rhythm.X[:60], 5 * wave.X[60:]]))
    run = eegdl.train(HALVES, {"trainer.max_epochs": 1}, trials=trials, out=tmp_path)
    assert found(trials) != "induced" and run.metrics["paradigm"] == "induced"


@pytest.mark.parametrize("effect", ["latency", "phase"])
def test_the_default_decodes_timing_and_its_config_repeats_it(effect, tmp_path):
    trials = study(effect, n=160)
    run = eegdl.train(HALVES, {"evaluate.controls": True}, trials=trials, out=tmp_path / "a")
    metrics = run.metrics
    assert metrics["accuracy"] > 0.85 and metrics["controls"]["classical"]["reads"] == "xdawn"
    assert (
        "whole trials" in metrics["paradigm_found"] and metrics["folds"][0]["paradigm"] == "evoked"
    )
    again = eegdl.train(run.path / "config.yaml", trials=trials, out=tmp_path / "b")
    assert again.predictions.equals(run.predictions)


def test_both_kinds_are_used_explained_and_stored_as_one_model(tmp_path):
    y = np.random.default_rng(0).permutation(240) % 4
    trials = study("phase", "rhythm", y=y, seconds=2)
    settings = {"explain.methods": ["deeplift"], "explain.max_trials": 24, "trainer.max_epochs": 40}
    run = eegdl.train(HALVES, settings, trials=trials, out=tmp_path)
    assert run.metrics["paradigm"] == "both" and run.metrics["accuracy"] > 0.85
    importance = run.metrics["explanations"]["deeplift"]["channel"]["importance"]
    assert set(sorted(importance, key=importance.get)[-2:]) == {"C3", "Oz"}
    given = eegdl.load(tmp_path).predict_proba(trials.X[120:])
    np.testing.assert_allclose(given, run.predictions.filter(like="p_"), atol=1e-5)


def test_a_rare_class_is_weighted_unless_that_is_turned_off(tmp_path):
    trials = study("wave", y=(np.random.default_rng(0).permutation(240) % 6 == 0).astype(int))
    assert eegdl.train(HALVES, trials=trials, out=tmp_path).metrics["balanced_accuracy"] > 0.8
    methods = [
        Planner(trials).plan(build_config(HALVES, each)).config.balance.method
        for each in ({}, {"balance.method": "none"})
    ]
    assert methods == ["weights", "none"]


def test_a_parietal_wave_is_read_from_a_full_cap(tmp_path):
    trials = study("wave", names=[*np.ravel(SENSORIMOTOR_GRID), "Pz", "Oz"])
    metrics = eegdl.train(HALVES, {"trainer.max_epochs": 40}, trials=trials, out=tmp_path).metrics
    assert metrics["model"] == "eegnet" and metrics["accuracy"] > 0.7


@pytest.mark.parametrize("settings", [{"model.crop": 0.5}, {"model.name": "riemann"}], ids=str)
def test_a_setting_stands_and_is_warned_of_if_it_hides_the_difference(settings, tmp_path):
    run = eegdl.train(HALVES, settings, trials=study("phase"), out=tmp_path)
    assert warned(run.metrics, "locked to the event") and run.metrics["accuracy"] < 0.8


def test_a_setting_on_top_of_a_stored_config_holds_for_either_paradigm(tmp_path):
    eegdl.train(HALVES, QUICK, trials=study(), out=tmp_path)
    stored = build_config(tmp_path / "config.yaml")
    changed = build_config({"model.crop": 0.5, "model.args.drop_prob": 0.1}, base=stored)
    assert stored.if_evoked.keys() - changed.if_evoked.keys() == {
        "model.crop",
        "model.args.drop_prob",
    }
    assert build_config({"model.name": "mlp"}, base=stored).if_evoked == {}


def test_an_argument_or_a_paradigm_on_top_of_a_stored_default(tmp_path):
    brief = {"trainer.max_epochs": 1}
    stored = eegdl.train(HALVES, brief, trials=study(), out=tmp_path / "a").path / "config.yaml"
    changed = under(build_config(stored, {"model.args.drop_prob": 0.1}), "evoked").model
    assert (changed.name, changed.args["drop_prob"]) == ("eegnet", 0.1)
    assert under(build_config(stored, {"model.name": "powernet"}), "evoked").model.crop > 0
    run = eegdl.train(
        HALVES, brief, {"model.paradigm": "induced"}, trials=study(), out=tmp_path / "b"
    )
    with pytest.raises(eegdl.InputError, match="written by a run"):
        build_config(run.path / "config.yaml", {"model.paradigm": "evoked"})


@pytest.mark.parametrize("effects", [["wave"], ["wave", "rhythm"]], ids=str)
def test_electrode_offsets_of_another_day_do_no_harm(effects, tmp_path):
    trials = study(*effects)
    X = trials.X.copy()
    X[60:] += np.random.default_rng(0).normal(0, 30, (6, 1))
    run = eegdl.train(HALVES, {"trainer.max_epochs": 40}, trials=replace(trials, X=X), out=tmp_path)
    assert run.metrics["accuracy"] > 0.8
    given = eegdl.load(tmp_path).predict_proba(X[60:])
    np.testing.assert_allclose(given, run.predictions.filter(like="p_"), atol=1e-5)


def test_a_class_that_is_a_level_keeps_it(tmp_path):
    trials = study()
    trials.X[:, 0] += 2 * trials.y[:, None]
    run = eegdl.train(HALVES, {"trainer.max_epochs": 40}, trials=trials, out=tmp_path)
    assert run.metrics["accuracy"] > 0.85


def test_a_rhythm_under_shared_activity_is_not_taken_for_a_waveform():
    for seed in range(5):
        trials, rng = study("rhythm", seed=seed), np.random.default_rng(seed)
        shared = 30 * rng.lognormal(0, 0.4, (120, 1, 1)) * noise(rng, 120, 1, 64)
        assert found(replace(trials, X=trials.X + shared)) == "induced"


def test_noise_and_peoples_own_waveforms_are_never_stated_as_a_difference():
    t, person = np.arange(64) / SFREQ, np.repeat(np.arange(16), 10)
    for seed in range(10):
        rng, plain = np.random.default_rng(seed), study(n=160, seed=seed)
        own = 3 * np.exp(-(((t - rng.normal(0.35, 0.05, (16, 1, 1))) / 0.07) ** 2))
        cohort = eegdl.Trials.from_arrays(plain.X + own[person], person % 2, SFREQ, subject=person)
        for trials in (plain, cohort):
            assert not find_paradigm(Design.of(trials), trials, np.arange(160)).is_clear


def test_a_far_better_classical_decoder_is_named(tmp_path):
    settings = {"model.name": "riemann", "evaluate.controls": True}
    run = eegdl.train(HALVES, settings, trials=study("phase"), out=tmp_path)
    assert warned(run.metrics, "prefer model.name xdawn")
