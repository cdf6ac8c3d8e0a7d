import mne
import numpy as np
import pytest
from helpers import planted
from scipy import signal

from eegdl.errors import InputError
from eegdl.transforms.filters import Filter
from eegdl.transforms.preprocessing import Preprocessor

X = np.random.default_rng(0).standard_normal((3, 2, 1000))


def test_butterworth_equals_scipys_forward_backward_filter():
    ours = Filter(250, [8, 30], None, "butterworth")
    sections = signal.butter(4, [8, 30], "bandpass", fs=250, output="sos")
    expected = signal.sosfiltfilt(sections, X + 50, padlen=ours.padding)
    np.testing.assert_allclose(ours(X + 50), expected, atol=1e-9)


def test_fir_equals_mnes():
    expected = mne.filter.filter_data(X, 250, 8, 40, verbose="error")
    np.testing.assert_allclose(Filter(250, [8, 40], None, "fir")(X), expected, atol=1e-9)


def test_notch_and_resampling_keep_the_rhythm_and_remove_the_mains():
    times = np.arange(1000) / 250
    x = (np.sin(2 * np.pi * 10 * times) + np.sin(2 * np.pi * 50 * times))[None, None]
    result = Preprocessor(250, notch=[50], resample=125).process(x, np.array([0]), 1000)
    np.testing.assert_allclose(
        result[0, 0, 60:-60], np.sin(2 * np.pi * 10 * times[::2])[60:-60], atol=0.02
    )


def test_windows_are_slices_that_remember_their_trial():
    trials = planted(4)
    windows = Preprocessor(64, window=1, stride=0.5)(trials)
    assert windows.trial.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]
    assert windows.offset[:3].tolist() == [0, 0.5, 1]
    np.testing.assert_array_equal(windows.X[4], trials.X[1, :, 32:96])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": [8, 40]}, "between 0 and 32 Hz"),
        ({"band": [20, 8]}, "must rise"),
        ({"notch": [50]}, "outside 0 to 32"),
        ({"window": 128}, "Windows are in seconds"),
        ({"stride": 1}, "needs data.window"),
    ],
)
def test_impossible_settings_say_why(settings, message):
    with pytest.raises(InputError, match=message):
        Preprocessor(64, **settings)(planted(4))
