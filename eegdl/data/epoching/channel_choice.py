"""Which of a file's channels to read, going by their names and by what the file says of them."""

from dataclasses import dataclass

from eegdl.data.channels import (
    can_do_without,
    channel_key,
    is_eeg_name,
    match_channels,
    normalise_names,
    positions,
)
from eegdl.data.load_request import Request
from eegdl.data.notes import Notes
from eegdl.data.readers.signals import Signals
from eegdl.errors import InputError, counted, listing


def eeg_channels(signals: Signals, with_doubtful: bool = False) -> list[str]:
    """The channels that are used unless ``data.channels`` asks for others."""
    by_name = [name for name in signals.ch_names if is_eeg_name(name)]
    by_type = [name for name in by_name if name not in signals.not_eeg]
    by_layout = [name for name in by_type if with_doubtful or name not in signals.doubtful]
    return by_layout or by_type or by_name or signals.ch_names


def eog_channels(signals: Signals) -> list[int]:
    names = enumerate(signals.ch_names)
    return [i for i, name in names if name in signals.eog or "EOG" in name.upper()]


@dataclass(frozen=True)
class Choice:
    """``picks`` are the places of ``names`` in the file. The rest is as in ``Piece``."""

    picks: list[int]
    names: tuple[str, ...]
    eog: tuple[str, ...]
    helpers: tuple[str, ...]
    bad: tuple[str, ...]


def choose_channels(signals: Signals, name: str, request: Request, notes: Notes) -> Choice:
    settings, available = request.settings, signals.ch_names
    eog = eog_channels(signals)
    if settings.eog and not request.predicting:
        eog = match_channels(settings.eog, available, f"{name}, for data.eog")
    electrodes = settings.reference_electrodes if not request.predicting else []
    needed = match_channels(electrodes, available, f"{name}, for data.reference")
    if marked := [available[i] for i in needed if available[i] in signals.marked_bad]:
        raise InputError(
            f"{name} marks {listing(marked)} as bad, so it cannot be the reference of all other "
            "channels. Choose another data.reference, or leave that file out."
        )
    needed += eog if settings.eyes and not request.predicting else []
    picks, names = _pick(signals, name, request, notes, [available[i] for i in needed])
    extra = [i for i in dict.fromkeys(needed) if i not in picks]
    helpers = normalise_names(available[i] for i in extra)
    picks, names = picks + extra, names + helpers
    spelling = dict(zip(picks, names, strict=True))
    bad = [spelling[i] for i in picks if _is_to_interpolate(available[i], signals, request)]
    eyes = tuple(spelling.get(i, available[i]) for i in eog)
    return Choice(picks, names, eyes, helpers, tuple(bad))


def _is_to_interpolate(channel: str, signals: Signals, request: Request) -> bool:
    is_marked = request.settings.interpolate and channel in signals.marked_bad
    return is_marked and positions([channel]) is not None


def _pick(
    signals: Signals, name: str, request: Request, notes: Notes, helpers: list[str]
) -> tuple[list[int], tuple[str, ...]]:
    marked = {each for each in signals.marked_bad if not _is_to_interpolate(each, signals, request)}
    if wanted := request.settings.channels:
        names = normalise_names(wanted)
        present = set(map(channel_key, signals.ch_names))
        lacking = [each for each in names if channel_key(each) not in present]
        may_lack = request.settings.interpolate or request.reading.may_lack_channels
        if may_lack and lacking and can_do_without(lacking, names):
            names = tuple(each for each in names if each not in lacking)
        picks = match_channels(names, signals.ch_names, name)
        if bad := [signals.ch_names[i] for i in picks if signals.ch_names[i] in marked]:
            spreads = bool(request.settings.reference) and not request.settings.reference_electrodes
            notes.add(
                f"Kept {listing(bad)}, though the file marks it as bad."
                + " The reference spreads it to the others: set data.interpolate." * spreads,
                name,
            )
        return picks, names
    # A trained decoder picks its own channels from these.
    eeg = eeg_channels(signals, with_doubtful=request.predicting)
    good = [channel for channel in eeg if channel not in marked]
    if not good:
        raise InputError(f"All channels of {name} are marked as bad. Name some in data.channels.")
    if others := [channel for channel in signals.ch_names if channel not in (*eeg, *helpers)]:
        notes.add(
            f"Left out {counted(len(others), 'channel')} other than scalp EEG: "
            f"{listing(others, 12)}. data.channels can ask for any channel.",
            routine=True,
        )
    if bad := [channel for channel in eeg if channel not in good]:
        notes.add(f"Left out {counted(len(bad), 'channel')} marked as bad: {listing(bad)}.", name)
    try:
        names = normalise_names(good)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return [signals.ch_names.index(channel) for channel in good], names
