"""Write the simulated recordings that the guides use, as files like those of an amplifier.

``python docs/guides/simulate.py ssvep`` makes the folder ``simulated/ssvep``.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eegdl.data import Trials, simulate_mi, simulate_p300, simulate_ssvep
from eegdl.data.simulate.head import MICROVOLTS, Head

CAP = ("F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2")
MOTOR_CAP = ("Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz")


def motor_imagery(folder: Path, depth: float = 0.4) -> None:
    """Imagining a hand weakens mu and beta over the other hemisphere, from 1 to 3 s."""
    trials = simulate_mi(n_subjects=2, n_trials=60, channels=MOTOR_CAP, depth=depth)
    for name, day in _sessions(trials):
        codes = np.where(day.labels == "left", "T1", "T2")
        _save_in_a_row(folder / f"{name}_raw.fif", day, codes)


def evoked(folder: Path) -> None:
    """Four flashes a second, of which one in six evokes a P300 under Pz."""
    # Trials this long reach over the pauses, so the continuous signal can be put together again.
    trials = simulate_p300(n_subjects=1, n_trials=1200, duration=2.5)
    for name, day in _sessions(trials):
        for number in np.unique(day.run):
            run = day[day.run == number]
            starts = np.round((run.onset - run.onset[0]) * run.sfreq).astype(int)
            signal = np.zeros((len(run.ch_names), starts[-1] + run.X.shape[2]))
            for start, trial in zip(starts, run.X, strict=True):
                signal[:, start : start + trial.shape[1]] = trial
            events = mne.Annotations(starts / run.sfreq, 0, np.where(run.y, "2", "1"))
            _save(folder / f"{name}_run-{number}_raw.fif", signal, run.ch_names, run.sfreq, events)


def ssvep(folder: Path) -> None:
    """Four targets that flicker at 8, 10, 12 and 15 Hz, each from a fixed phase."""
    trials = simulate_ssvep(n_subjects=1, n_trials=80, frequencies=[8, 10, 12, 15])
    for name, day in _sessions(trials):
        _save_in_a_row(folder / f"{name}_raw.fif", day, (day.y + 1).astype(str))


def cohort(folder: Path) -> None:
    """Resting EEG of 32 people. Patients have more theta under Fz, but the groups overlap."""
    rng = np.random.default_rng(0)
    head = Head(CAP, 100, 40, rng)
    for group, typical in (("control", 0.6), ("patient", 1.3)):
        for person in range(1, 17):
            theta = typical * rng.lognormal(0, 0.3) * head.rhythm((), 6, 0.8)
            signal = _at_rest(head) + np.outer(head.pattern("Fz", 0.035, 0.005), theta)
            signal *= MICROVOLTS * head.gains(rng.normal(0, 0.1), 0.1)
            _save(folder / group / f"{person:02d}_raw.fif", signal, CAP, head.sfreq)


def blocks(folder: Path, rise: float = 1.0) -> None:
    """Rest and a task take turns every 30 s, while gains drift. The task adds theta under Fz."""
    rng = np.random.default_rng(0)
    n_blocks, seconds = 16, 30
    head = Head(CAP, 100, n_blocks * seconds, rng)
    in_task = head.times // seconds % 2
    theta = (0.6 + 0.6 * rise * in_task) * head.rhythm((), 6, 0.8)
    signal = _at_rest(head) + np.outer(head.pattern("Fz", 0.035, 0.005), theta)
    drift = head.rhythm((len(CAP),), 0, 0.015)
    names = ["rest", "task"] * (n_blocks // 2)
    events = mne.Annotations(seconds * np.arange(n_blocks), seconds, names)
    signal *= MICROVOLTS * np.exp(0.2 * drift)
    _save(folder / "sub-01_raw.fif", signal, CAP, head.sfreq, events)


def headset(folder: Path) -> None:
    """Eyes open (1) or closed (2) on cue, as muse-lsl writes it, with hum and a lost second."""
    rng = np.random.default_rng(0)
    channels, n_cues, seconds, sfreq = ("TP9", "AF7", "AF8", "TP10"), 40, 5, 256
    head = Head(channels, sfreq, n_cues * seconds, rng)
    for day in (1, 2):
        codes = rng.permutation(np.arange(n_cues) % 2 + 1)
        closed = np.repeat(codes == 2, seconds * sfreq)
        effort = np.repeat(rng.lognormal(0, 0.25, n_cues), seconds * sfreq)
        alpha = effort * (0.4 + 0.5 * closed) * head.rhythm((), 10, 0.8)
        signal = head.background(head.background_mixing(), 1)[0]
        signal += np.outer([1, 0.1, 0.1, 1], alpha)
        signal += np.outer(rng.uniform(2, 5, 4), np.sin(2 * np.pi * 50 * head.times))
        table = pd.DataFrame((MICROVOLTS * head.gains(0, 0.2) * signal).T, columns=channels)
        jitter = rng.normal(0, 0.0005, len(table))
        table.insert(0, "timestamps", 1.7e9 + 86400 * day + head.times + jitter)
        table["Right AUX"], table["Marker0"] = rng.normal(0, 40, len(table)), 0
        table.loc[seconds * sfreq * np.arange(n_cues), "Marker0"] = codes
        folder.mkdir(parents=True, exist_ok=True)
        kept = table.drop(range(52 * sfreq, 53 * sfreq))
        kept.to_csv(folder / f"day{day}.csv", index=False, float_format="%.3f")


STUDIES: dict[str, Callable[[Path], None]] = {
    "motor-imagery": motor_imagery,
    "evoked": evoked,
    "ssvep": ssvep,
    "cohort": cohort,
    "blocks": blocks,
    "headset": headset,
    "drift-only": partial(blocks, rise=0),
    "no-imagery": partial(motor_imagery, depth=0),
}


def _at_rest(head: Head) -> np.ndarray:
    alpha = head.rng.lognormal(0, 0.2) * head.rhythm((), head.rng.uniform(9, 11), 0.8)
    background = head.background(head.background_mixing(), 1)[0]
    return background + np.outer(head.pattern("POz", 0.06, 0.01), alpha)


def _sessions(trials: Trials) -> Iterator[tuple[str, Trials]]:
    for number, subject in enumerate(np.unique(trials.subject), start=1):
        for session in np.unique(trials.session):
            own = (trials.subject == subject) & (trials.session == session)
            yield f"sub-{number:02d}/ses-{session}", trials[own]


def _save_in_a_row(path: Path, trials: Trials, codes: np.ndarray) -> None:
    events = mne.Annotations(trials.duration * np.arange(len(trials)), trials.duration, codes)
    _save(path, np.concatenate(trials.X, axis=1), trials.ch_names, trials.sfreq, events)


def _save(
    path: Path,
    microvolts: np.ndarray,
    channels: Sequence[str],
    sfreq: float,
    events: mne.Annotations | None = None,
) -> None:
    info = mne.create_info(list(channels), sfreq, "eeg")
    raw = mne.io.RawArray(1e-6 * microvolts, info, verbose="error").set_annotations(events)
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, overwrite=True, verbose="error")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    for name in parser.parse_args(arguments).studies:
        folder = Path("simulated", name)
        STUDIES[name](folder)
        print(f"Wrote {folder}")


if __name__ == "__main__":
    main()
