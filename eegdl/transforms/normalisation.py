"""Normalisation by statistics of the training trials, of a subject, of a session or of a trial."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from eegdl.arrays import Array, State, spaced
from eegdl.errors import InputError, check_choice
from eegdl.transforms.band_alignment import BandCovariances, mix_bands, unmix_bands
from eegdl.transforms.rows import picked

SCOPES = ("train", "subject", "session", "trial", "none")
METHODS = ("zscore", "minmax", "euclidean", "robust", "centred")
CLIPPING = ("robust", "centred")
_CHUNK_VALUES = 2**20
_FLAT = 1e-6
# Robust scaling: deviations at which values are clipped, and the values that it measures.
ROBUST_LIMIT = 5.0
MAD_TO_DEVIATION = 1.4826
_MOST_MEASURED = 2**23
# Directions this much weaker than the strongest hold rounding error, as after re-referencing.
_RANK_TOLERANCE = 1e-9

Group = tuple[str, ...]
UNNAMED = ""


@dataclass(frozen=True)
class Scaling:
    """``(x - shift) * gain``, or ``gain @ (x - shift)`` if it mixes, clipped at ``limit``.

    If it ``centres``, each row of each trial loses its own mean first. ``bands`` holds the
    matrices that then mix each band, and the bands' centres.
    """

    shift: Array
    gain: Array
    mixes: bool = False
    limit: float | None = None
    centres: bool = False
    bands: tuple[Array, Array] | None = None

    def __call__(self, X: Array) -> Array:
        if self.centres:
            X = _centred(X)
        X = self.gain @ (X - self.shift) if self.mixes else (X - self.shift) * self.gain
        if self.bands is not None:
            X = mix_bands(X, *self.bands)
        return X if self.limit is None else X.clip(-self.limit, self.limit)

    def inverse(self, X: Array) -> Array:
        if self.bands is not None:
            X = unmix_bands(X, *self.bands)
        return (np.linalg.pinv(self.gain) @ X if self.mixes else X / self.gain) + self.shift


class Normaliser:
    """Scales (trials, rows, columns): signals channel by channel, features one by one.

    ``euclidean`` whitens by the inverse square root of the mean covariance (He and Wu 2020).
    Given the centres of ``bands``, it goes on to align each subject's or session's bands.
    ``robust`` uses the median and its absolute deviation, which a blink does not move, and clips.
    ``centred`` does so after removing each trial's channel means, which hold electrode offsets.
    The scope ``none`` only changes the unit, by a power of 1000, since values in volts would
    vanish under batch norm's epsilon.
    """

    def __init__(
        self, scope: str, method: str, is_signal: bool, bands: Array | None = None
    ) -> None:
        check_choice("norm.scope", scope, SCOPES)
        check_choice("norm.method", method, METHODS)
        if method == "centred" and not is_signal:
            raise InputError("norm.method centred is for signals. For features, use robust.")
        self.scope, self.method, self.is_signal = scope, method, is_signal
        self.pooled: Scaling | None = None
        self.groups: dict[Group, Scaling] = {}
        self.calibrated = False
        self.bands = bands if self.is_grouped and method == "euclidean" else None
        # The training trials' power in each band. A model relies on it, so calibration keeps it.
        self.levels: Array | None = None

    @property
    def is_grouped(self) -> bool:
        return self.scope in ("subject", "session")

    def fit(self, X: Array, subject: Array, session: Array) -> Self:
        self.groups = {}
        if self.scope == "none":
            self.pooled = _unit_change(X)
        elif self.scope != "trial":
            self.pooled = self.measure(X)
        self.adapt(X, subject, session)
        return self

    def adapt(self, X: Array, subject: Array, session: Array) -> bool:
        """Measure the groups not met before on their own trials. True if there were any."""
        rows_of = self.rows_of(subject, session) if self.is_grouped else {}
        unseen = {group: rows for group, rows in rows_of.items() if group not in self.groups}
        self.groups.update({group: self.measure(picked(X, rows)) for group, rows in unseen.items()})
        return bool(unseen)

    def calibrate(self, X: Array, subject: Array, session: Array) -> None:
        """Measure ``X``'s subjects or sessions anew, and keep the other ones.

        Trials of no named subject replace every statistic, since they may be anyone's new day.
        """
        if not self.is_grouped or UNNAMED in subject:
            self.fit(X, subject, session)
            self.calibrated = True
            return
        self.groups |= {
            g: self.measure(X[rows]) for g, rows in self.rows_of(subject, session).items()
        }
        # Trials that come without a name are most likely more of the same.
        self.groups[self.group_of(UNNAMED, UNNAMED)] = self.measure(X)

    def transform(self, X: Array, subject: Array, session: Array) -> Array:
        result = np.empty(X.shape, dtype=np.float32)
        for rows, scaling in self._scalings(X, subject, session):
            result[rows] = scaling(X[rows])
        return result

    def scaling(self, x: Array, subject: str, session: str) -> Scaling:
        """What ``transform`` applies to one trial."""
        return next(self._scalings(x[None], np.array([subject]), np.array([session])))[1]

    def group_of(self, subject: str, session: str) -> Group:
        return (str(subject), str(session)) if self.scope == "session" else (str(subject),)

    def measure(self, X: Array) -> Scaling:
        """The scaling that normalises ``X``."""
        axis = (0, 2) if self.is_signal else (0, 1, 2) if self.scope == "trial" else (0,)
        if self.method == "minmax":
            shift = np.min([X[rows].min(axis, keepdims=True) for rows in _chunks(X)], axis=0)
            top = np.max([X[rows].max(axis, keepdims=True) for rows in _chunks(X)], axis=0)
            spread = top.astype(np.float64) - shift
        elif self.method in CLIPPING:
            sample = X[spaced(np.arange(len(X)), max(_MOST_MEASURED // X[0].size, 1))]
            sample = _centred(sample) if self.method == "centred" else sample
            shift = np.median(sample, axis, keepdims=True)
            deviations = np.abs(sample - shift)
            spread = MAD_TO_DEVIATION * np.median(deviations, axis, keepdims=True)
            # Where most values are equal, the others still need a scale.
            spread = np.where(spread > 0, spread, deviations.mean(axis, keepdims=True))
        else:
            count = np.prod([X.shape[each] for each in axis])
            sums = [X[rows].sum(axis, np.float64, keepdims=True) for rows in _chunks(X)]
            shift = np.sum(sums, axis=0) / count
            centred = (X[rows] - shift for rows in _chunks(X))
            if self.method == "euclidean":
                covariance = sum(np.tensordot(c, c, (axis, axis)) for c in centred) / count
                aligned = _scaling(shift[0], _inverse_root(np.asarray(covariance)), mixes=True)
                return self._with_bands(aligned, X)
            spread = np.sqrt(sum((c * c).sum(axis, keepdims=True) for c in centred) / count)
        # A flat channel is left near zero, not blown up to the size of the others.
        size = spread.max() if self.is_signal else np.abs(shift)
        spread = np.where(spread > _FLAT * size, spread, np.where(size > 0, size, 1))
        scaling = _scaling(shift[0], 1 / spread[0])
        if self.method in CLIPPING:
            return replace(scaling, limit=ROBUST_LIMIT, centres=self.method == "centred")
        return scaling

    def _with_bands(self, aligned: Scaling, X: Array) -> Scaling:
        if self.bands is None:
            return aligned
        found = BandCovariances.of((aligned(X[rows]) for rows in _chunks(X)), self.bands)
        if self.levels is None:
            self.levels = found.levels
        return replace(aligned, bands=(found.whitening(self.levels), self.bands))

    def _scalings(
        self, X: Array, subject: Array, session: Array
    ) -> Iterator[tuple[Array | slice, Scaling]]:
        if self.scope == "trial":
            for row in range(len(X)):
                yield slice(row, row + 1), self.measure(X[row : row + 1])
            return
        assert self.pooled is not None, "fit comes first"
        for rows in _chunks(X):
            if not self.is_grouped:
                yield rows, self.pooled
                continue
            for group, members in self.rows_of(subject[rows], session[rows]).items():
                yield members + rows.start, self.groups.get(group, self.pooled)

    def rows_of(self, subject: Array, session: Array) -> dict[Group, Array]:
        rows: dict[Group, list[int]] = {}
        for row, names in enumerate(zip(subject, session, strict=True)):
            rows.setdefault(self.group_of(*names), []).append(row)
        return {group: np.array(members) for group, members in rows.items()}

    def state(self) -> State:
        return {
            "pooled": None if self.pooled is None else asdict(self.pooled),
            "calibrated": self.calibrated,
            "levels": self.levels,
            "groups": [{"group": list(g), **asdict(s)} for g, s in self.groups.items()],
        }

    def load_state(self, state: State) -> None:
        self.pooled = None if state["pooled"] is None else Scaling(**state["pooled"])
        self.calibrated, self.levels = state["calibrated"], state.get("levels")
        self.groups = {
            tuple(each["group"]): Scaling(**{k: v for k, v in each.items() if k != "group"})
            for each in state["groups"]
        }


def _centred(X: Array) -> Array:
    return np.asarray(X - X.mean(axis=-1, keepdims=True))


def _scaling(shift: Array, gain: Array, mixes: bool = False) -> Scaling:
    return Scaling(shift.astype(np.float32), gain.astype(np.float32), mixes)


def _chunks(X: Array) -> Iterator[slice]:
    step = max(_CHUNK_VALUES // (X.shape[1] * X.shape[2]), 1)
    return (slice(start, start + step) for start in range(0, len(X), step))


def _inverse_root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _RANK_TOLERANCE * values[-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T)


def _unit_change(X: Array) -> Scaling:
    """The power of 1000 that brings the mean magnitude between 0.3 and 300."""
    size = sum(np.abs(X[rows]).sum(dtype=np.float64) for rows in _chunks(X)) / np.prod(X.shape)
    power = np.floor(np.log10(size / 0.3) / 3) if size > 0 else 0
    return _scaling(np.zeros((1, 1)), np.full((1, 1), 1000.0**-power))
