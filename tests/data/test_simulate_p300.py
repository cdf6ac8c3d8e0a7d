import numpy as np
import pytest
from data.writers import shipped

from eegdl.data import load_trials, simulate_p300
from eegdl.errors import InputError


def test_the_p300_is_where_the_truth_says():
    trials = simulate_p300(1, 1, 2400, shift=0)
    assert trials.classes == ("nontarget", "target") and trials.y.mean() == pytest.approx(1 / 6)
    difference = trials.X[trials.y == 1].mean(0) - trials.X[trials.y == 0].mean(0)
    channel, sample = np.unravel_index(difference.argmax(), difference.shape)
    assert trials.ch_names[channel] == "Pz" == trials.truth.channels[0]
    assert trials.truth.interval[0] < sample / trials.sfreq < trials.truth.interval[1]
    assert 3 < difference.max() < 15

    # Every flash is answered, so the N1s of later flashes lie in each trial too.
    occipital = trials.X[:, trials.ch_names.index("Oz")].mean(0)
    assert (occipital[np.round(np.array([0.17, 0.42, 0.67]) * 128).astype(int)] < -2).all()


def test_neighbours_share_the_samples_that_their_onsets_say():
    trials = simulate_p300(1, 1, 61, interval=0.15, repeats=2)
    steps = np.round(np.diff(trials.onset) * trials.sfreq).astype(int)
    near = np.flatnonzero((steps > 0) & (steps < 21))
    assert len(trials) == 61 and len(near) == 55
    for i in near:
        np.testing.assert_array_equal(trials.X[i, :, steps[i] :], trials.X[i + 1, :, : -steps[i]])
    assert not (trials.y[near] & trials.y[near + 1]).any()


def test_the_seed_decides():
    one, same, other = (simulate_p300(1, 1, 12, seed=seed).X for seed in (0, 0, 1))
    assert (one == same).all() and (one != other).any()


@pytest.mark.parametrize(
    "args", [{"n_stimuli": 1}, {"repeats": 0}, {"interval": 0.001}, {"n_subjects": 0}]
)
def test_bad_arguments_are_named(args):
    with pytest.raises(InputError, match=next(iter(args))):
        simulate_p300(**args)


def test_the_shipped_config_needs_no_files():
    trials = load_trials(shipped("p300", args={"n_trials": 12}))
    assert trials.simulated and np.bincount(trials.y).tolist() == [40, 8]
