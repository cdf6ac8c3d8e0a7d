"""Folds that train as one model, and are each what they would have been alone."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import QUICK, planted, same_predictions

import eegdl
from benchmarks.count_operations import operations
from eegdl.config.layers import build_config
from eegdl.runner import fold as folds
from eegdl.runner.groups import groups_of
from eegdl.runner.jobs import jobs_of
from eegdl.runner.planning import Planner
from eegdl.training import resuming
from eegdl.training.grouped import fitting, module
from eegdl.training.grouped.batches import GroupBatches
from eegdl.training.grouped.draws import Stream
from eegdl.transforms import rows

pytestmark = pytest.mark.usefixtures("no_figures")
BY_RUN = {**QUICK, "split.scheme": "run", "trainer.max_epochs": 10, "model.paradigm": "induced"}


def study_of(trials, *layers):
    return Planner(trials).plan(build_config(BY_RUN, *layers))


def results(study, which=slice(None)):
    tasks = [folds.FoldTask(fold, study.config, whole=False) for fold in study.folds[which]]
    return folds.run_folds(study.prepared, tasks)


@pytest.fixture
def stacks(monkeypatch):
    """The size of each stack that is trained."""
    sizes = []

    def stack(networks, make=fitting.stack):
        sizes.append(len(networks))
        return make(networks)

    monkeypatch.setattr(fitting, "stack", stack)
    return sizes


@pytest.mark.parametrize("name", ["eegnet", "vaf"])
def test_changing_one_members_trials_changes_no_other(name, stacks):
    trials = planted(subjects=2)
    X, y, own = trials.X.copy(), trials.y.copy(), trials.subject == "s2"
    X[own], y[own] = 50 * X[own][::-1] + 7, 1 - y[own]
    before, after = (
        results(study_of(each, {"model.name": name, "balance.method": "weights"}))
        for each in (trials, replace(trials, X=X, y=y))
    )
    same = [
        np.array_equal(a.probabilities, b.probabilities) for a, b in zip(before, after, strict=True)
    ]
    assert stacks == [8, 8] and same == [True] * 4 + [False] * 4


@pytest.mark.parametrize(
    "settings", [{}, {"model.crop": 0, "optim.augment": {}}, {"model.name": "mlp"}], ids=str
)
def test_a_fold_among_unequal_companions_is_what_it_is_alone(settings, stacks):
    study = study_of(
        planted(subjects=2)[np.arange(96) % 11 > 1], {"optim.batch_size": 20}, settings
    )
    assert len({len(fold.train) for fold in study.folds}) > 1
    together = results(study)
    for number in (0, 5):
        (alone,) = results(study, slice(number, number + 1))
        np.testing.assert_allclose(alone.probabilities, together[number].probabilities, atol=1e-4)
        assert alone.history[-1] == pytest.approx(together[number].history[-1], abs=1e-4)
    assert stacks == [8, 1, 1] and [each["epoch"] for each in alone.history] == [*range(1, 11)]


def test_a_run_groups_its_folds_and_seeds_and_does_not_depend_on_jobs(tmp_path, stacks):
    given = {"trials": planted(subjects=2), "model.ensemble": 2}
    one, two = (eegdl.train(BY_RUN, **given, jobs=n, out=tmp_path / str(n)) for n in (1, 2))
    assert stacks == [16] and same_predictions(one.predictions, two.predictions)
    first, second = eegdl.load(one.checkpoints[0]).network.members
    assert not torch.equal(first.network.front.kernels, second.network.front.kernels)


def test_a_member_that_diverges_costs_no_other_its_result(tmp_path, stacks, monkeypatch):
    def untrained(fit, member, untrained=fitting.Fit.untrained):
        network = untrained(fit, member)
        if fit.data.fold.name.startswith("s2"):
            next(network.parameters()).data.mul_(1e38)
        return network

    given = {"trials": planted(subjects=2), "split.scheme": "session"}
    sound = eegdl.train(BY_RUN, **given, out=tmp_path / "sound")
    monkeypatch.setattr(fitting.Fit, "untrained", untrained)
    mixed = eegdl.train(BY_RUN, **given, out=tmp_path / "mixed")
    failed = mixed.metrics["failed_folds"]
    assert sorted(failed) == ["s2_session-1", "s2_session-2"] and stacks == [4, 4, 1, 1, 1, 1]
    assert all("diverged" in reason for reason in failed.values())
    assert same_predictions(mixed.predictions, sound.predictions.query("subject == 's1'"))


def test_trials_that_are_read_batch_by_batch_give_the_same(monkeypatch):
    study = study_of(planted(), {"optim.batch_size": 7})
    held = results(study)
    monkeypatch.setattr(rows, "LARGEST_COPY", 0)
    for one, other in zip(held, results(study), strict=True):
        np.testing.assert_allclose(one.probabilities, other.probabilities, atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"optim.patience": 3},
        {"optim.augment": {"segments": 2}},
        {"trainer.gradient_clip_val": 1.0},
        {"model.args.batch_norm_momentum": None},
        {"model.name": "deep-scu"},
    ],
    ids=str,
)
def test_what_cannot_be_grouped_runs_alone(settings, stacks, tmp_path):
    study = study_of(planted(), {"trainer.max_epochs": 1}, settings)
    assert groups_of(dict(enumerate(jobs_of(study, tmp_path))), 1) == [[0], [1], [2], [3]]
    assert len(results(study, slice(1))) == 1 and stacks == []


def test_spelling_out_the_trainers_defaults_changes_nothing(stacks):
    idle = {"precision": 32, "logger": False, "enable_progress_bar": False, "callbacks": []}
    plain, spelled = (results(study_of(planted(), each)) for each in ({}, {"trainer": idle}))
    np.testing.assert_array_equal(plain[0].probabilities, spelled[0].probabilities)
    assert stacks == [4, 4]


@pytest.mark.parametrize(
    ("workers", "epochs", "sizes"),
    [
        (1, 10, [12]),
        (2, 10, [6, 6]),
        (5, 10, [2, 2, 2, 3, 3]),
        (64, 10, [1] * 12),
        (1, 10**5, [1] * 12),
    ],
)
def test_groups_keep_every_worker_busy_and_are_short(workers, epochs, sizes, tmp_path):
    study = study_of(planted(subjects=3), {"trainer.max_epochs": epochs})
    groups = groups_of(dict(enumerate(jobs_of(study, tmp_path))), workers)
    assert sorted(map(len, groups)) == sizes
    assert sorted(key for group in groups for key in group) == [*range(12)]


@pytest.mark.parametrize("stop_at", [2, 5])
def test_a_long_fit_goes_on_from_its_last_round(stop_at, tmp_path, monkeypatch):
    """An ensemble of two stacks, with three rounds each."""
    settings = {"split.test": [2], "model.ensemble": 2, "trainer.max_epochs": 30}
    monkeypatch.setattr("eegdl.training.grouped.limits._MOST_VALUES_ON_CPU", 1)
    monkeypatch.setattr(resuming, "SAVE_SECONDS", 0)
    whole, begun = eegdl.train(BY_RUN, settings, trials=planted(), out=tmp_path / "whole"), []

    def draw(self, number, n_epochs, draw=GroupBatches.draw):
        begun.append(number)
        if len(begun) == stop_at:
            raise SystemExit
        draw(self, number, n_epochs)

    monkeypatch.setattr(module.GroupBatches, "draw", draw)
    with pytest.raises(SystemExit):
        eegdl.train(BY_RUN, settings, trials=planted(), out=tmp_path / "stopped")
    resumed = eegdl.train(BY_RUN, settings, trials=planted(), out=tmp_path / "stopped")
    assert resumed.predictions.equals(whole.predictions)
    assert begun[stop_at - 1 :] == [1, 1, 2] + [0, 1, 2] * (stop_at == 2)


def test_a_fit_that_another_device_stacks_otherwise_starts_over(tmp_path, monkeypatch):
    def draw(self, number, n_epochs, draw=GroupBatches.draw):
        if number == 2:
            raise SystemExit
        draw(self, number, n_epochs)

    settings = {"split.test": [2], "model.ensemble": 2, "trainer.max_epochs": 30}
    monkeypatch.setattr(resuming, "SAVE_SECONDS", 0)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(module.GroupBatches, "draw", draw)
        eegdl.train(BY_RUN, settings, trials=planted(), out=tmp_path)
    monkeypatch.setattr("eegdl.training.grouped.limits._MOST_VALUES_ON_CPU", 1)
    assert len(eegdl.train(BY_RUN, settings, trials=planted(), out=tmp_path).checkpoints) == 1


def batches_of(X, y, n_batches, length, augment, n_epochs):
    stream = Stream(y, np.array([1.0, 3.0]), n_batches, X.shape[2] - length + 1, augment, 0)
    batches = GroupBatches([X], [stream], length, torch.device("cpu"), torch.float32)
    batches.draw(0, n_epochs)
    return [batches.step(index) for index in range(n_epochs * n_batches)]


def test_an_epoch_holds_one_crop_of_each_trial_with_its_label_and_weight():
    X = (100 * np.arange(11)[:, None, None] + np.arange(10) + np.zeros((2, 1))).astype(np.float32)
    steps, starts = batches_of(X, np.arange(11) % 2, 3, 4, {}, 20), set()
    for epoch in range(20):
        seen = []
        for step in steps[3 * epoch : 3 * epoch + 3]:
            real = step.input.present[0] > 0
            x, label, weight = step.input.x[0, real], step.label[0, real], step.weight[0, real]
            assert (x.diff() == 1).all() and not step.input.x[0, ~real].any() and len(x) in (3, 4)
            assert (label == x[:, 0, 0] // 100 % 2).all()
            torch.testing.assert_close(weight, (1 + 2 * label) / (1 + 2 * label).sum())
            seen += (x[:, 0, 0] // 100).tolist()
            starts |= {*(x[:, 0, 0] % 100).tolist()}
        assert sorted(seen) == [*range(11)]
    assert starts == {*range(7)}


def test_superposing_keeps_each_classs_level_and_power_and_dropout_its_share():
    y = np.arange(300) % 2
    X = np.random.default_rng(0).normal(size=(300, 2, 64)) * (1 + 2 * np.eye(2)[y, :, None]) + 5
    (step,) = batches_of(X.astype(np.float32), y, 1, 64, {"superpose": 1.0}, 1)
    for label in range(2):
        own = step.input.x[0, step.label[0] == label]
        torch.testing.assert_close(own.std((0, 2)), 1 + 2 * torch.eye(2)[label], rtol=0.06, atol=0)
        torch.testing.assert_close(own.mean((0, 2)), torch.full((2,), 5.0), rtol=0.05, atol=0)
    assert not np.isin(step.input.x[0, :, 0, 0], X[:, 0, 0].astype(np.float32)).any()
    for p in (0, 0.25, 0.3):
        factors = step.input.dropout(p, 8, 20)
        assert (factors == 0).float().mean() == pytest.approx(p, abs=0.01)
        assert factors.mean() == pytest.approx(1, abs=0.015)


def test_a_group_of_15_takes_far_fewer_operations_and_reads_nothing_back():
    """A value read from the meta device would raise."""
    assert operations(0) > 8 * operations(15) and operations(3) * 3 == operations(15) * 15
