import numpy as np
from scipy.signal import periodogram, welch

from eegdl.data import simulate_mi, simulate_ssvep


def test_motor_imagery_weakens_mu_over_the_other_side_in_the_middle_of_the_trial():
    trials = simulate_mi(n_trials=200, n_subjects=1, n_sessions=1)

    def left_to_right(channel, start):
        X = trials.X[:, trials.ch_names.index(channel), start : start + 80]
        hertz, power = welch(X, 100, nperseg=80)
        mu = power[:, (hertz >= 8) & (hertz <= 13)].mean(1)
        return mu[trials.labels == "left"].mean() / mu[trials.labels == "right"].mean()

    assert left_to_right("C4", 160) < 0.75 and left_to_right("C3", 160) > 1.33
    assert 0.75 < left_to_right("C4", 0) < 1.33 and 0.75 < left_to_right("Fz", 160) < 1.33
    assert trials.truth.channels == ("C4", "C3") and "simulated" in trials.subject[0]


def test_the_background_falls_as_one_over_f():
    hertz, power = welch(simulate_mi(n_subjects=1).X[:, 0], 100, nperseg=200)
    low = (hertz >= 2) & (hertz <= 7)
    assert -1.2 < np.polyfit(np.log(hertz[low]), np.log(power.mean(0)[low]), 1)[0] < -0.8


def test_ssvep_peaks_at_each_of_forty_frequencies():
    trials = simulate_ssvep(1, 1, 40, n_targets=40, duration=5, amplitude=5, drift=0)
    hertz, power = periodogram(trials.X[:, trials.ch_names.index("Oz")], trials.sfreq)
    stated = [trials.frequencies[name] for name in trials.labels]
    np.testing.assert_allclose(hertz[power.argmax(1)], stated)
    np.testing.assert_allclose(sorted(stated), np.arange(8, 15.9, 0.2))


def test_frame_rate_drift_moves_the_peak():
    trials = simulate_ssvep(1, 1, 60, frequencies=[10, 15], duration=8, amplitude=5, drift=0.03)
    hertz, power = periodogram(trials.X[:, trials.ch_names.index("Oz")], trials.sfreq)
    ratio = hertz[power.argmax(1)] / [trials.frequencies[name] for name in trials.labels]
    assert 0.02 < ratio.std() < 0.04
