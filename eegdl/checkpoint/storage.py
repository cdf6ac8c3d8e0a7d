"""Nested plain values and arrays in a file that ``torch.load(weights_only=True)`` opens."""

import io
import pickletools
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegdl.errors import InputError

_BYTES, _ARRAY = "__bytes__", "__array__"
_LIGHTNING = "pytorch-lightning_version"


def dumps(content: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save(_encode(content), buffer)
    return buffer.getvalue()


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error


def check(content: bytes, name: str) -> None:
    try:
        # torch skips the archive's checksums, and would load flipped bits as weights.
        intact = zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    except Exception:
        intact = False
    if not intact:
        raise InputError(f"{name} is damaged, or is not a checkpoint.")


def is_plain_lightning(content: bytes) -> bool:
    """Told by the keys that it names, since it may hold objects that must not be unpickled."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        (name,) = (name for name in archive.namelist() if name.endswith("/data.pkl"))
        texts = (
            {text for _, text, _ in pickletools.genops(archive.read(name))}
            if _LIGHTNING.encode() in content
            else set()
        )
    except Exception:
        return False
    return _LIGHTNING in texts and "trained_on" not in texts


def loads(content: bytes, name: str) -> Any:
    check(content, name)
    try:
        return _decode(torch.load(io.BytesIO(content), map_location="cpu", weights_only=True))
    except Exception as error:
        raise InputError(
            f"{name} is damaged, or is not an eegdl checkpoint: it cannot be read without "
            "running code."
        ) from error


def _encode(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, bytes):
        return {_BYTES: torch.from_numpy(np.frombuffer(value, dtype=np.uint8).copy())}
    if isinstance(value, np.ndarray):
        return {_ARRAY: torch.from_numpy(value.copy())}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, torch.Tensor):
        return value.detach().cpu()
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise InputError(f"A checkpoint holds only numbers, text, lists and dicts, not {value!r}.")


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _BYTES in value:
        return value[_BYTES].numpy().tobytes()
    if _ARRAY in value:
        return value[_ARRAY].numpy()
    return {key: _decode(item) for key, item in value.items()}
