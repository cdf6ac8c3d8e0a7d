"""Runs the benchmarks and prints Markdown tables."""

import argparse
import os
import platform
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import torch

from benchmarks import studies
from benchmarks.measure import median_seconds, peak_tensor_bytes

OPERATIONS = ("steps", "explanations", "predictions", "alternatives")
MB = 2**20


def operations(groups: list[str], thread_counts: list[int]) -> Iterator[str]:
    from benchmarks.operations import GROUPS

    setups = [(torch.device("cpu"), count) for count in thread_counts]
    setups += [(torch.device("cuda"), thread_counts[-1])] * torch.cuda.is_available()
    yield "| work | on | eegdl (ms) | baseline (ms) | speed-up | eegdl (MB) | baseline (MB) |"
    yield "|---|---|---|---|---|---|---|"
    for group in groups:
        for device, count in setups:
            for case in GROUPS[group](device):
                torch.set_num_threads(count)
                ours, theirs = median_seconds(case, device)
                memory = [peak_tensor_bytes(work, device) / MB for work in (case.ours, case.theirs)]
                place = "GPU" if device.type == "cuda" else f"{count} thread{'s' * (count > 1)}"
                yield (
                    f"| {case.name} | {place} | {1e3 * ours:.1f} | {1e3 * theirs:.1f} "
                    f"| {theirs / ours:.1f}x | {memory[0]:.0f} | {memory[1]:.0f} |"
                )


def main() -> None:
    everything = [*OPERATIONS, *studies.GROUPS]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    parser.add_argument("--data", type=Path, help="PhysioNet's eegmmidb, for the studies")
    parser.add_argument("--threads", type=int, nargs="+", default=sorted({1, os.cpu_count() or 1}))
    parser.add_argument("--repeats", type=int, default=3, help="of each whole command")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    packages = ", ".join(f"{name} {version(name)}" for name in ("torch", "braindecode", "captum"))
    gpu = torch.cuda.get_device_name() if torch.cuda.is_available() else "no GPU"
    print(f"{platform.machine()}, {os.cpu_count()} cores, {gpu}; {packages}\n")
    groups = [name for name in options.only if name in OPERATIONS]
    tables = [operations(groups, options.threads)] if groups else []
    for name in (name for name in options.only if name in studies.GROUPS):
        if options.data is None and name != "growth":
            print(f"Not run: {name} needs --data.\n")
        else:
            tables.append(studies.GROUPS[name](options.data, options.repeats))
    for table in tables:
        for line in table:
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
