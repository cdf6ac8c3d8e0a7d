"""Saying when trials are unlike those that trained a decoder.

The limits lie beyond what other runs, days and people differ by. docs/checkpoints.md has the
measurements.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from eegdl.arrays import Array, spaced
from eegdl.checkpoint.format import Checkpoint
from eegdl.checkpoint.groups import rows_by_group
from eegdl.data.channels import has_channels
from eegdl.data.notes import Notes
from eegdl.data.trials import Trials
from eegdl.errors import listing
from eegdl.transforms.normalisation import ROBUST_LIMIT
from eegdl.transforms.ranges import UsualRange, common_share, dead_in, middle

# Factors beyond the usual range, and spreads from the usual level.
_GAIN, _FLAT, _WILD, _OFFSET, _FEATURE = 6.0, 20.0, 15.0, 6.0, 10.0
_OTHER_UNIT = 300
# One blink can be all that a few trials hold, so they must lie this much further out.
_FEW_TRIALS, _SLACK_FOR_FEW = 8, 3.0
_LEAST_SHARE = 0.25
_AVERAGED, _NOT_AVERAGED = 2e-3, 4e-2
_MOST_ROWS = 512
_MEANINGLESS = "Predictions may be meaningless, however sure they look."


def describe_novelty(
    checkpoint: Checkpoint, trials: Trials, rows: Trials, calibrating: bool = False
) -> tuple[str, ...]:
    """Sentences on conformed ``trials`` and their preprocessed ``rows``, judged file by file.

    Trials to calibrate on may have any gain and offset, since that is what they are for.
    """
    notes, normaliser = Notes(), checkpoint.pipeline.normaliser
    if (
        len(rows) < _FEW_TRIALS
        and not normaliser.is_grouped
        and _is_plainly_usual(checkpoint, trials, rows)
    ):
        return ()
    dead = {}
    for file, own in _by_file(trials.file, np.arange(len(trials))):
        dead[file] = _dead_channels(checkpoint, trials.X[own])
        if dead[file]:
            notes.add(_describe_dead(checkpoint, dead[file]), file)
    for group, members in rows_by_group(normaliser, rows.subject, rows.session).items():
        if (usual := checkpoint.source.range_of(group)) is None:
            continue
        for file, own in _by_file(rows.file, members):
            if len(dead[file]) < len(trials.ch_names):
                X = rows.X[own]
                for sentence in _outside(checkpoint, usual, X, dead[file], calibrating):
                    notes.add(sentence, file)
    return notes.sentences()


def describe_features(checkpoint: Checkpoint, inputs: Array) -> list[str]:
    """The same for ready-made features, once they are normalised."""
    reference, axes = checkpoint.reference, checkpoint.pipeline.axes
    spread = np.maximum(reference.spread, np.median(reference.spread))
    distance = np.abs(inputs - reference.mean) / np.where(spread > 0, spread, np.inf)
    is_far = np.median(distance, axis=0) > _FEATURE * _slack(inputs)
    if checkpoint.pipeline.method == "robust":
        # Clipping hides how far out a value lies. In a few trials, some may well be clipped.
        is_far = (np.abs(inputs) >= ROBUST_LIMIT).mean(axis=0) > 0.5
        is_far &= len(inputs) >= _FEW_TRIALS or is_far.mean() > 0.5
    is_still = np.zeros_like(is_far)
    if len(inputs) >= _FEW_TRIALS:
        # A few features may be rare flags, but not most of them.
        is_still = inputs.std(axis=0) * _FLAT < reference.spread
        is_still &= is_still.mean() > 0.5
    names = np.array(
        [[f"{row} " * (len(axes.rows) > 1) + name for name in axes.columns] for row in axes.rows]
    )
    faults = {"lie far outside the training range": is_far, "hardly vary": is_still & ~is_far}
    return [
        f"The values of {listing(names[hit], 6)} {fault}, as with another unit or order of the "
        f"columns. {_MEANINGLESS} {_remedy(checkpoint)}"
        for fault, hit in faults.items()
        if hit.any()
    ]


def _is_plainly_usual(checkpoint: Checkpoint, trials: Trials, rows: Trials) -> bool:
    """A quick look, since the whole comparison would slow the prediction of one trial."""
    usual = checkpoint.source.range_of(())
    if usual is None or dead_in(trials.X).any():
        return False
    n_chans, n_times = rows.X.shape[1:]
    means = np.einsum("nct->nc", rows.X) / n_times
    centred = rows.X - means[..., None]
    sizes = np.sqrt(np.einsum("nct,nct->nc", centred, centred) / n_times)
    common = np.einsum("nct->nt", centred) / n_chans
    is_averaged = np.sqrt(np.vdot(common, common) / common.size) < _NOT_AVERAGED * sizes.mean()
    low, high, level, spread = usual.arrays
    return bool(
        ((sizes < _GAIN * high) & (_GAIN * sizes > low)).all()
        and (not usual.level or (abs(means - level) < _OFFSET * spread).all())
        and (usual.common is None or is_averaged == (usual.common < _NOT_AVERAGED))
    )


def _by_file(files: Array, rows: Array) -> Iterator[tuple[str, Array]]:
    for file in dict.fromkeys(files[rows].tolist()):
        yield file, spaced(rows[files[rows] == file], _MOST_ROWS)


def _slack(X: Array) -> float:
    return _SLACK_FOR_FEW if len(X) < _FEW_TRIALS else 1.0


def _dead_channels(checkpoint: Checkpoint, X: Array) -> list[str]:
    source, usual = checkpoint.source, checkpoint.source.range_of(())
    excused = [*(source.dead or ()), *checkpoint.data.reference_electrodes]
    if source.dead is None and usual is not None:
        names = np.array(checkpoint.pipeline.layout.ch_names)
        excused += names[np.array(usual.typical) * _FLAT < np.median(usual.typical)].tolist()
    dead = dead_in(X)
    # A recording often ends in zeros.
    is_blank = dead.all(axis=1)
    if is_blank.mean() >= _LEAST_SHARE:
        return list(source.ch_names)
    hit = np.array(source.ch_names)[dead[~is_blank].mean(axis=0) >= _LEAST_SHARE / 5]
    return [name for name in hit.tolist() if not has_channels([name], excused)]


def _describe_dead(checkpoint: Checkpoint, dead: Sequence[str]) -> str:
    names, steps = checkpoint.source.ch_names, checkpoint.preprocessor
    if len(dead) == len(names):
        return "Every channel is flat in some or all trials, whose predictions mean nothing."
    repairable = [names[i] for i in steps.interpolable(names)] if steps.interpolate else []
    if set(dead) <= set(repairable) and 2 * len(dead) < len(repairable):
        return f"Interpolated {listing(dead, 12)}, which is flat or marked as bad."
    return _describe_channels(dead, "flat")


def _describe_channels(names: Sequence[str], fault: str) -> str:
    return (
        f"{listing(names, 12)} {'is' if len(names) == 1 else 'are'} {fault} in some or all trials, "
        f"unlike in training. {_MEANINGLESS} Repair the signal, as with MNE's interpolate_bads, or "
        "train a decoder without it."
    )


def _outside(
    checkpoint: Checkpoint, usual: UsualRange, X: Array, dead: list[str], calibrating: bool
) -> Iterator[str]:
    names, slack = np.array(checkpoint.pipeline.layout.ch_names), _slack(X)
    sizes, is_live = X.std(axis=2, dtype=np.float64), ~np.isin(names, dead)
    sizes = sizes[sizes.any(axis=1)]
    if not len(sizes) or not is_live.any():
        return
    gain, excess = usual.gain(sizes), usual.excess(sizes)
    relative = usual.excess(sizes / np.where(gain > 0, gain, 1)[:, None])
    for fault, is_out in (
        ("nearly flat", np.maximum(relative, excess) * _FLAT * slack < 1),
        ("wild, far larger than the others,", np.minimum(relative, excess) > _WILD * slack),
    ):
        if hit := names[is_live & (is_out.mean(axis=0) >= _LEAST_SHARE)].tolist():
            yield _describe_channels(hit, fault)
            return
    if usual.common is not None and not dead and len(names) > 2:
        pair = usual.common, common_share(X) or 0.0
        if min(pair) < _AVERAGED and max(pair) > _NOT_AVERAGED:
            first, second = (
                ("The training trials", "these")
                if pair[0] < pair[1]
                else ("These trials", "the training trials")
            )
            yield (
                f"{first} have an average reference, and {second} do not. {_MEANINGLESS} Give them "
                "the same one, or train with data.reference, which the decoder repeats."
            )
    if calibrating or checkpoint.pipeline.scope == "trial":
        return
    shared = float(np.median(middle(excess[:, is_live])))
    if not 1 / (_GAIN * slack) <= shared <= _GAIN * slack:
        yield _describe_gain(checkpoint, float(np.median(gain)), names, relative)
        return
    distance = np.median(usual.offset(X.mean(axis=2, dtype=np.float64)), axis=0)
    if hit := names[is_live & (distance > _OFFSET * slack)].tolist():
        yield (
            f"The level of {listing(hit, 8)} lies far outside the training range, as with "
            f"electrode offsets. {_MEANINGLESS} {_remedy(checkpoint)} A decoder with a high-pass "
            "in data.band ignores offsets."
        )


def _describe_gain(checkpoint: Checkpoint, gain: float, names: Array, relative: Array) -> str:
    unit = checkpoint.source.unit or "not stated"
    cause = f"They are probably in another unit (training: {unit}), which should be stated."
    if 1 / _OTHER_UNIT < gain < _OTHER_UNIT:
        cause = "They may come from another amplifier or gain."
    largest = np.median(relative, axis=0)
    if checkpoint.preprocessor.reference and gain > 1 and largest.max() > 1.5:
        cause = f"{names[largest.argmax()]} may be wild, which the reference spreads to the others."
    return (
        f"These trials are {gain:.2g} times the size of the training trials, far outside their "
        f"range. {cause} {_MEANINGLESS} {_remedy(checkpoint)}"
    )


def _remedy(checkpoint: Checkpoint) -> str:
    if checkpoint.pipeline.scope in ("trial", "none"):
        return "Bring them to the training data's scale."
    return "If the data are right, calibrate the decoder on them (--calibrate)."
