from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import QUICK, first_decoder, noise, results_of
from literal import scramble
from scipy.signal import detrend

import eegdl
from eegdl.config.layers import build_config
from eegdl.runner.planning import Planner

DEFAULT = {"model.name": None, "trainer.max_epochs": None, "split.scheme": "session"}
STIMULI = {"a": 8.0, "b": 10.0, "c": 12.5}


def flickering(stimuli=STIMULI, each=4, seconds=2, size=0.5, phases=None, speed=1.0, rest=False):
    """A flicker at two of four electrodes, under noise that all share. Phases are free or given."""
    rng, names = np.random.default_rng(0), [*stimuli, *["rest"] * rest]
    y = np.tile(names, 2 * each)
    times = np.arange(round(seconds * 64)) / 64
    X = 0.5 * noise(rng, len(y), 4, len(times)) + noise(rng, len(y), 1, len(times))
    for x, name in zip(X, y, strict=True):
        phase = rng.uniform(0, 7) if phases is None else phases[name]
        if name in stimuli:
            x[2:] += size * np.sin(2 * np.pi * speed * stimuli[name] * times + phase)
    session = np.arange(len(y)) * 2 // len(y)
    return eegdl.Trials.from_arrays(X, y, 64, session=session, frequencies=stimuli)


def test_it_is_its_formula():
    sizes = {"n_chans": 3, "n_times": 32, "n_outputs": 3, "sfreq": 32, "harmonics": 2}
    classes = {"classes": ["fast", "rest", "slow"], "frequencies": {"fast": 9, "slow": 5}}
    network = scramble(eegdl.models.build("flickernet", **sizes, **classes))
    network.tail.locking.fill_(0.7)
    network.front.scales.gains.fill_(1.5)
    state = {name: value.numpy() for name, value in network.eval().state_dict().items()}
    x = np.random.default_rng(0).normal(3, 1, (3, 32)).astype(np.float32)
    sources = state["front.spatial"] @ state["front.whitening"] @ detrend(x)
    # At this length the FFT's bins are 1 Hz apart. From 16 Hz up there is nothing to read.
    spectrum = np.zeros((3, 20), complex)
    spectrum[:, :16] = 1.5 * np.fft.rfft(sources, norm="ortho")[:, :16].conj()
    narrow = [[h * hz + offset] for hz in (5, 9) for h in (1, 2) for offset in (0, -1, 1)]
    powers = [np.mean(abs(spectrum[:, at]) ** 2) / 2 for at in [*narrow, range(4, 8), range(8, 13)]]
    sizes = np.sqrt(np.add(powers, 1e-4)) - state["tail.norm.running_mean"]
    sizes /= np.sqrt(state["tail.norm.running_var"] + 1e-5)
    expected = (state["tail.dense.weight"] @ sizes + state["tail.dense.bias"]) / 4
    for label, hz, own in ((0, 9, sizes[6:12]), (2, 5, sizes[:6])):
        waves = np.ascontiguousarray(spectrum[:, [hz, 2 * hz]]).view(float).ravel()
        expected[label] += state["tail.shared.weight"][0] @ own
        expected[label] += 0.7 / 4 * state["tail.templates.weight"][label, 0] @ waves
    np.testing.assert_allclose(network(torch.from_numpy(x)[None])[0].detach(), expected, atol=1e-4)


@pytest.mark.parametrize(
    "study",
    [
        {"each": 2},
        {"each": 12, "rest": True},
        {"each": 8, "speed": 1.03, "seconds": 3},
        {"seconds": 10, "size": 0.25},
        {"each": 8, "stimuli": {"a": 10, "b": 10}, "phases": {"a": 0, "b": 2}},
    ],
    ids=["two trials a class", "rest", "a fast display", "long trials", "phase alone"],
)
def test_the_default_decodes_ssvep(study):
    metrics = results_of(flickering(**study), DEFAULT).metrics
    assert metrics["model"] == "flickernet" and metrics["accuracy"] > 0.9


def test_phase_alone_is_read_in_long_trials_without_a_finding():
    trials = flickering({"a": 10, "b": 10}, 8, seconds=7, phases={"a": 0, "b": 2})
    assert results_of(trials, DEFAULT, {"model.paradigm": "induced"}).metrics["accuracy"] > 0.9


def test_classes_of_one_frequency_are_told_apart_by_place(no_figures, tmp_path):
    trials = flickering({"left": 12, "right": 12}, 30)
    trials.X[trials.y == 1] = trials.X[trials.y == 1, ::-1]
    run = eegdl.train(QUICK, DEFAULT, {"evaluate.controls": True}, trials=trials, out=tmp_path)
    assert run.metrics["model"] == "flickernet" and run.metrics["accuracy"] > 0.9
    assert run.metrics["controls"]["classical"]["reads"] == "riemann"


@pytest.mark.parametrize(
    ("stated", "settings", "words"),
    [
        (STIMULI, {}, None),
        (STIMULI, {"data.band": [9, 30]}, None),
        (STIMULI, {"data.band": [4, 11]}, "leaves out the flicker of c (12.5 Hz)"),
        (STIMULI, {"data.resample": 24}, "leaves out the flicker of c (12.5 Hz)"),
        ({"a": 8, "b": 12.5, "c": 10}, {}, "b 10 Hz for 12.5 Hz, c 12.5 Hz for 10 Hz"),
    ],
)
def test_frequencies_that_do_not_fit_the_data_are_pointed_out(stated, settings, words):
    trials = replace(flickering(each=10), frequencies=stated)
    found = Planner(trials).plan(build_config(settings)).cautions()
    assert [words in each for each in found] == [True] * bool(words)


@pytest.mark.parametrize(
    ("settings", "model"),
    [
        ({"model.args.harmonics": 2}, "flickernet"),
        ({"tune": {"space": {"optim.lr": [0.1, 0.01]}}}, "flickernet"),
        ({"tune": {"space": {"model.args.F1": [2, 4]}}}, "eegnet"),
    ],
)
def test_settings_without_a_name_go_to_the_model_that_takes_them(settings, model):
    assert Planner(flickering(each=20)).plan(build_config(settings)).config.model.name == model


def test_phase_is_read_only_where_it_is_locked():
    close = {f"{hz:g}": hz for hz in (9.0, 9.1, 9.2, 9.3)}
    phases = dict(zip(close, np.pi / 2 * np.arange(4), strict=True))
    locked = flickering(close, 10, seconds=1, phases=phases)
    without = {"model.name": "flickernet", "model.args.phase": False}
    assert results_of(locked, DEFAULT).metrics["accuracy"] > 0.85
    assert results_of(locked, DEFAULT, without).metrics["accuracy"] < 0.7
    assert first_decoder(flickering(each=20), DEFAULT)[0].network.tail.locking == 0


def test_offsets_and_drifts_change_nothing():
    trials = flickering()
    decoder = first_decoder(trials, DEFAULT)[0]
    x = torch.from_numpy(decoder.transform(trials))
    drifting = x + torch.randn(*x.shape[:2], 1) * torch.linspace(20, 50, x.shape[2])
    torch.testing.assert_close(decoder.network(drifting), decoder.network(x), atol=1e-3, rtol=0)


@pytest.mark.parametrize("layers", ["all", "head"])
@pytest.mark.parametrize(
    "stimuli",
    [{"x": 7, "y": 11}, {"x": 7, "y": 11, "z": 14}, {"a": 12.5, "b": 7, "c": 10}],
    ids=str,
)
def test_it_is_fine_tuned_to_other_stimuli(stimuli, layers, tmp_path):
    first_decoder(flickering(), DEFAULT)[0].save(tmp_path / "model.ckpt")
    transfer = {"transfer": {"checkpoint": str(tmp_path / "model.ckpt"), "layers": layers}}
    assert results_of(flickering(stimuli, 6), DEFAULT, transfer).metrics["accuracy"] > 0.9


def test_its_classes_are_fine_tuned_to_fewer_frequencies(tmp_path):
    first_decoder(flickering(), DEFAULT)[0].save(tmp_path / "model.ckpt")
    trials = flickering({"a": 7, "b": 7, "c": 11}, 8, phases={"a": 0, "b": 3, "c": 0})
    transfer = {"transfer.checkpoint": str(tmp_path / "model.ckpt")}
    assert results_of(trials, DEFAULT, transfer).metrics["accuracy"] > 0.9


@pytest.mark.parametrize(
    ("frequencies", "words"),
    [({}, "Set data.freq"), ({"0": 40}, "32 Hz"), ({"0": 10}, "Pass classes")],
)
def test_it_needs_frequencies_that_the_data_can_hold(frequencies, words):
    sizes = {"n_chans": 2, "n_times": 64, "n_outputs": 2, "sfreq": 64}
    with pytest.raises(eegdl.InputError, match=words):
        eegdl.models.build("flickernet", **sizes, frequencies=frequencies)
