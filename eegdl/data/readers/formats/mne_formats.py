"""FIF and GDF, which MNE reads with little help."""

from pathlib import Path

import mne

from eegdl.data.load_request import Request
from eegdl.data.readers import damaged
from eegdl.data.readers.from_mne import (
    from_raw,
    mne_warnings,
    omitted_annotations,
)
from eegdl.data.readers.mne_epochs import bad_epochs, from_epochs
from eegdl.data.readers.signals import Epoched, Recording

_FIF_DAMAGE = ("Invalid tag", "tag directory missing", "buffer could not be read")


def read_fif(path: Path, request: Request) -> Recording | Epoched:
    with mne_warnings() as caught:
        try:
            instance = mne.io.read_raw_fif(path)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            instance = mne.read_epochs(path, preload=False)
    for warning in caught:
        if any(sign in str(warning.message) for sign in _FIF_DAMAGE):
            raise damaged(path, "it ends before its last block does")
    if isinstance(instance, mne.BaseEpochs):
        epoched = from_epochs(instance, request)
        epoched.bad = bad_epochs(instance)
        return epoched
    return from_raw(instance, request, path)


def read_gdf(path: Path, request: Request) -> Recording:
    with mne_warnings() as caught:
        raw = mne.io.read_raw_gdf(path)
    # MNE reads a short table of events without a word, and may repeat one code for all of them.
    count, *columns = raw._raw_extras[0].get("events") or [0]
    if any(len(column) != count for column in columns):
        raise damaged(path, "it ends inside its table of events")
    recording = from_raw(raw, request, path)
    recording.notes += omitted_annotations(caught)
    return recording
