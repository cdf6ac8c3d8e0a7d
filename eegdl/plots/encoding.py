"""Turning many figures into files, on every core where that is safe."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress

import joblib
from matplotlib.figure import Figure

from eegdl.plots.style import encoded, laid_out, png
from eegdl.processes import follow_parent

_MOST_PROCESSES = 8
# Forked processes find the figures here, which saves pickling them.
_figures: Sequence[Figure] = ()


def encode_all(figures: Sequence[Figure], vector_formats: Sequence[str]) -> list[dict[str, bytes]]:
    """Each figure's files by their suffix: png, and the ``vector_formats``."""
    global _figures
    count = min(joblib.cpu_count(), len(figures), _MOST_PROCESSES)
    # A fork would inherit the locks of other threads, as a notebook has.
    if count > 1 and sys.platform == "linux" and threading.active_count() == 1:
        _figures = figures
        try:
            # A process that is itself a pool's worker may have no children.
            with suppress(BrokenExecutor, OSError, AssertionError):
                return _in_processes(count, vector_formats)
        finally:
            _figures = ()
    return [_encode(figure, vector_formats) for figure in figures]


def _in_processes(count: int, vector_formats: Sequence[str]) -> list[dict[str, bytes]]:
    slowest_first = sorted(range(len(_figures)), key=lambda index: -len(_figures[index].axes))
    with ProcessPoolExecutor(
        count, multiprocessing.get_context("fork"), follow_parent, (os.getpid(),)
    ) as pool:
        futures = {i: pool.submit(_encode_inherited, i, vector_formats) for i in slowest_first}
        return [futures[index].result() for index in range(len(futures))]


def _encode_inherited(index: int, vector_formats: Sequence[str]) -> dict[str, bytes]:
    return _encode(_figures[index], vector_formats)


def _encode(figure: Figure, vector_formats: Sequence[str]) -> dict[str, bytes]:
    laid_out(figure)
    return {"png": png(figure), **{kind: encoded(figure, kind) for kind in vector_formats}}
