"""Timing two sides of a comparison in turn, so that both meet the same load on the machine."""

import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil
import torch

Work = Callable[[], object]


@dataclass(frozen=True)
class Case:
    name: str
    ours: Work
    theirs: Work
    repeats: int = 15


def _seconds(work: Work, device: torch.device) -> float:
    started = time.perf_counter()
    work()
    if device.type == "cuda":
        torch.cuda.synchronize()
    return time.perf_counter() - started


def median_seconds(case: Case, device: torch.device) -> tuple[float, float]:
    """Ours and theirs. Each turn starts with an untimed call unless calls take seconds."""
    times: tuple[list[float], list[float]] = ([], [])
    slow = [_seconds(work, device) > 1 for work in (case.ours, case.theirs)]
    for _ in range(case.repeats):
        for side, work in enumerate((case.ours, case.theirs)):
            if not slow[side]:
                work()
            times[side].append(_seconds(work, device))
    return statistics.median(times[0]), statistics.median(times[1])


def peak_tensor_bytes(work: Work, device: torch.device) -> int:
    """The most memory that tensors made by ``work`` hold at once."""
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats()
        before = torch.cuda.memory_allocated()
        work()
        return torch.cuda.max_memory_allocated() - before
    with torch.autograd.profiler.profile(profile_memory=True) as profile:
        work()
    events = [event for event in profile.kineto_results.events() if event.name() == "[memory]"]
    held = peak = 0
    for event in sorted(events, key=lambda event: event.start_ns()):
        held += event.nbytes()
        peak = max(peak, held)
    return peak


def run_command(command: Sequence[str], **options: Any) -> tuple[float, int, str]:
    """Seconds, peak memory of all its processes with shared pages counted once, and output."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    while True:
        with suppress(subprocess.TimeoutExpired):
            output = process.communicate(timeout=0.5)[0]
            break
        with suppress(psutil.Error):
            usage = [each.memory_full_info() for each in (process, *process.children(True))]
            peak = max(peak, sum(getattr(each, "pss", each.uss) for each in usage))
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{output}")
    return time.perf_counter() - started, peak, output
