"""The PhysioNet fists/feet study as an MNE and braindecode script, on random 2 s crops.

Usage: python benchmarks/braindecode_study.py FOLDER EPOCHS
"""

import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet
from skorch.callbacks import LRScheduler
from torch.optim.lr_scheduler import OneCycleLR

CHANNELS = [f"{row}{column}" for row in ("FC", "C", "CP") for column in "531z246"]
RUNS = (6, 10, 14)
CROP, TRIAL, BATCH = 320, 640, 32


class RandomCrops(torch.utils.data.Dataset):
    def __init__(self, X: np.ndarray, y: np.ndarray) -> None:
        self.X, self.y = X, y

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: int) -> tuple[np.ndarray, int]:
        start = np.random.randint(TRIAL - CROP + 1)
        return self.X[index, :, start : start + CROP], self.y[index]


def read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    raw = mne.io.read_raw_edf(path, preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.pick(CHANNELS).filter(8, 40, method="iir")
    events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})
    epochs = mne.Epochs(raw, events, tmin=0, tmax=4, baseline=None, preload=True)
    return epochs.get_data()[..., :TRIAL].astype(np.float32), epochs.events[:, 2]


def accuracy(runs: list[tuple[np.ndarray, np.ndarray]], held_out: int, n_epochs: int) -> float:
    X, y = map(np.concatenate, zip(*runs[:held_out], *runs[held_out + 1 :], strict=True))
    mean, spread = X.mean((0, 2), keepdims=True), X.std((0, 2), keepdims=True)
    steps = n_epochs * -(-len(y) // BATCH)
    classifier = EEGClassifier(
        EEGNet(
            n_chans=len(CHANNELS),
            n_times=CROP,
            n_outputs=2,
            kernel_length=32,
            batch_norm_momentum=0.1,
        ),
        optimizer=torch.optim.AdamW,
        optimizer__weight_decay=0.05,
        callbacks=[LRScheduler(OneCycleLR, step_every="batch", max_lr=1e-2, total_steps=steps)],
        iterator_train__drop_last=False,
        batch_size=BATCH,
        max_epochs=n_epochs,
        train_split=None,
        classes=[0, 1],
        verbose=0,
    ).fit(RandomCrops((X - mean) / spread, y), y=None)
    X_test, y_test = (runs[held_out][0] - mean) / spread, runs[held_out][1]
    starts = np.linspace(0, TRIAL - CROP, 5).astype(int)
    logits = sum(classifier.forward(X_test[..., start : start + CROP]) for start in starts)
    return float((np.asarray(logits).argmax(1) == y_test).mean())


def main(folder: Path, n_epochs: int) -> None:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    np.random.seed(0)
    scores = []
    for subject in sorted(folder.glob("S[0-9]*")):
        runs = [read(subject / f"{subject.name}R{run:02d}.edf") for run in RUNS]
        scores += [accuracy(runs, held_out, n_epochs) for held_out in range(len(RUNS))]
    print(f"{np.mean(scores):.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
