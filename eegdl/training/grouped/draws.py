"""One member's random stream: its batches, crops, augmentation and dropout.

All is drawn on the host, from the member's seed and the number of the round. So it depends
neither on the other members, nor on the device, nor on whether the fit was resumed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegdl.arrays import Array

AUGMENTATIONS = frozenset({"superpose", "gain"})


class Draws(NamedTuple):
    """(steps, trials) arrays. A trial becomes ``own * itself + other * its partner``.

    ``partner`` is a place in the same batch, and ``weight`` the trial's share of the loss.
    """

    row: Array
    start: Array
    label: Array
    partner: Array
    present: Array
    own: Array
    other: Array
    weight: Array


@dataclass(frozen=True)
class Stream:
    """``n_starts`` is the number of places that a crop can start at."""

    y: Array
    class_weights: Array
    n_batches: int
    n_starts: int
    augment: Mapping[str, float]
    seed: int

    @property
    def batch_size(self) -> int:
        return math.ceil(len(self.y) / self.n_batches)

    def round(self, number: int, n_epochs: int) -> tuple[Draws, np.random.BitGenerator]:
        """The draws of so many epochs, and the source of their dropout."""
        bits = np.random.SFC64([self.seed, number])
        rng, n_classes = np.random.Generator(bits), len(self.class_weights)
        # Dealt out like cards, so that batches differ by one trial at most.
        dealt = np.full((n_epochs, self.batch_size * self.n_batches), -1)
        order = np.tile(np.arange(len(self.y)), (n_epochs, 1))
        dealt[:, : len(self.y)] = rng.permuted(order, axis=1)
        hands = dealt.reshape(n_epochs, -1, self.n_batches).swapaxes(1, 2)
        row = hands.reshape(-1, self.batch_size)
        labels = np.append(self.y, n_classes)
        # Classmates side by side, and the empty place last.
        row = np.take_along_axis(row, labels[row].argsort(axis=1, kind="stable"), axis=1)
        label, present = labels[row], row >= 0
        start = rng.integers(self.n_starts, size=row.shape)

        partner, has_partner = _classmates(label, n_classes + 1, rng)
        widest = self.augment.get("superpose", 0) * math.pi / 2
        angle = rng.random(row.shape) * widest * has_partner
        gain = np.exp(self.augment.get("gain", 0) * rng.standard_normal(row.shape)) * present
        own, other = gain * np.cos(angle), gain * np.sin(angle)
        weight = np.append(self.class_weights, 0)[label]
        weight /= weight.sum(1, keepdims=True)
        return Draws(
            row * present, start, label * present, partner, present, own, other, weight
        ), bits


def _classmates(label: Array, n_labels: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Another place with the same label in each sorted row, and whether there is one."""
    counts = (label[..., None] == np.arange(n_labels)).sum(1)
    size = np.take_along_axis(counts, label, axis=1)
    first = np.take_along_axis(counts.cumsum(1), label, axis=1) - size
    ahead = 1 + (rng.random(label.shape) * (size - 1)).astype(int)
    return first + (np.arange(label.shape[1]) - first + ahead) % size, size > 1


def draw_kept(bits: np.random.BitGenerator, p: float, out: Array) -> float:
    """Fill ``out`` with whether dropout keeps a value, and return the factor of those kept."""
    kind = np.dtype(np.uint8 if p * 2**8 % 1 == 0 else np.uint16)
    levels = 2 ** (8 * kind.itemsize)
    dropped = round(p * levels)
    if dropped in (0, levels):
        out[...] = not dropped
        return 1.0
    draws = bits.random_raw(math.ceil(out.size * kind.itemsize / 8)).view(kind)
    out[...] = (draws[: out.size] >= dropped).reshape(out.shape)
    return levels / (levels - dropped)
