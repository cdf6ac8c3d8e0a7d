"""Recordings whose class shows only some time after each cue, and what decoders say of them."""

import warnings

import mne
import numpy as np
from helpers import first_decoder

import eegdl

NAMES = ["C3", "Cz", "C4", "Pz"]
CLASSES = np.array(["left", "right"])
RIEMANN = {"model.name": "riemann", "split.scheme": "none"}
SPAN = {"data": {"tmin": 1, "tmax": 2}}
BAND = {"data.band": [8, 30]}


def recording(seed, n=24, sfreq=128, names=NAMES, codes=CLASSES):
    """Cues 4 s apart; 10 Hz at C3 or C4 from 1 to 2 s after each. The same signal at any rate."""
    rng, seconds = np.random.default_rng(seed), 4 * n + 4
    y, onsets = rng.permutation(n) % 2, 2 + 4 * np.arange(n)
    times, rows = np.arange(seconds * sfreq) / sfreq, []
    for name in names:
        own = np.random.default_rng([seed, *name.encode()])
        spectrum = own.normal(size=(40 * seconds, 2)) @ [1, 1j]
        spectrum[: 2 * seconds] = 0
        noise = np.fft.irfft(spectrum, len(times))
        cued = onsets[y == {"C3": 0, "C4": 1}.get(name, -1)]
        is_on = ((times[:, None] >= cued + 1) & (times[:, None] < cued + 2)).any(axis=1)
        rows.append(noise / noise.std() + 2 * is_on * np.sin(2 * np.pi * 10 * times))
    raw = mne.io.RawArray(1e-5 * np.array(rows), mne.create_info(names, sfreq, "eeg"), verbose=0)
    return raw.set_annotations(mne.Annotations(onsets, 0, np.array(codes)[y])), CLASSES[y]


def epochs_of(raw, tmin=1, tmax=2, baseline=None, **more):
    return mne.Epochs(raw, tmin=tmin, tmax=tmax, baseline=baseline, verbose="error", **more)


def trained(trials, *settings):
    return first_decoder(trials, RIEMANN, *settings)[0]


def heard(call, *args, **kwargs):
    """The result, and the text of our own warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **kwargs)
    return result, " ".join(str(w.message) for w in caught if w.category is eegdl.InputWarning)


def quietly(call, *args, **kwargs):
    result, said = heard(call, *args, **kwargs)
    assert not said
    return result
