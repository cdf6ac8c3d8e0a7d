"""BrainVision: a header, a file of samples and a file of markers."""

import re
from pathlib import Path

import mne

from eegdl.data.readers import damaged
from eegdl.data.readers.from_mne import from_raw, mne_warnings, omitted_annotations
from eegdl.data.request import Request
from eegdl.data.signals import Recording
from eegdl.data.text import read_text
from eegdl.errors import InputError

_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}
_MARKER_POSITION = re.compile(r"^Mk[0-9]+=[^,]*,[^,]*,([0-9]+)", re.MULTILINE)


def read_brainvision(path: Path, request: Request) -> Recording:
    header = read_text(path, notes=[])
    _check_channel_list(path, header)
    # Renaming the three files leaves their old names in the header.
    named, sibling = path.parent / (_entry(header, "DataFile") or ""), path.with_suffix(".eeg")
    renamed = not named.is_file() and sibling.is_file()
    data = sibling if renamed else named
    if not data.is_file():
        raise InputError(f"{path} names the data file {named.name}, which is not in its folder.")
    if data.stat().st_size == 0:
        raise damaged(path, f"its data file {data.name} is empty")
    with mne_warnings() as caught:
        raw = mne.io.read_raw_brainvision(
            path, overrides={"data_fname": data.name} if renamed else None
        )
    remarks = [str(warning.message) for warning in caught]
    promised = int(_entry(header, "DataPoints") or 0)
    if (_entry(header, "DataFormat") or "").upper() == "BINARY":
        sample_bytes = _SAMPLE_BYTES[raw.orig_format] * len(raw.ch_names)
        # Channels stored one after the other all shift if even a little is missing.
        vectorised = (_entry(header, "DataOrientation") or "").upper() == "VECTORIZED"
        if raw.n_times < promised or (data.stat().st_size % sample_bytes and not vectorised):
            raise damaged(path, f"{data.name} ends after {raw.n_times} whole samples")
    last_marker = _last_marker(path, header)
    if not promised and last_marker - raw.n_times > min(raw.info["sfreq"], 0.02 * raw.n_times):
        raise damaged(
            path, f"it has a marker at sample {last_marker}, but {data.name} holds {raw.n_times}"
        )
    recording = from_raw(raw, path)
    recording.notes += omitted_annotations(caught)
    if renamed:
        recording.notes.append("Read the .eeg file of the header's own name, not the one it lists.")
    recording.notes += [remark for remark in remarks if remark.startswith("MarkerFile")]
    return recording


def _entry(header: str, key: str) -> str | None:
    found = re.search(rf"^\s*{key}\s*=(.*)$", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else None


def _last_marker(path: Path, header: str) -> int:
    """Most headers give no length, so only the markers can show that samples are missing."""
    places = path.parent / (_entry(header, "MarkerFile") or ""), path.with_suffix(".vmrk")
    markers = next((place for place in places if place.is_file()), None)
    if markers is None:
        return 0
    text = read_text(markers, notes=[])
    if "[marker infos]" not in text.casefold():
        raise damaged(path, f"its marker file {markers.name} has no list of markers")
    return max(map(int, _MARKER_POSITION.findall(text)), default=0)


def _check_channel_list(path: Path, header: str) -> None:
    """A header that ends inside its last channel would give that channel a wrong scale."""
    count = _entry(header, "NumberOfChannels")
    last = _entry(header, f"Ch{count}") if count else None
    if last is None or (last.count(",") < 3 and header.endswith(last)):
        raise damaged(path, "it does not list all of its channels")
