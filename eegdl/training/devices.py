"""Which devices the ``trainer`` settings mean on this machine."""

import ast
import inspect
import linecache
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import torch
from pytorch_lightning.accelerators import CUDAAccelerator, MPSAccelerator

from eegdl.errors import InputError

_ALL = ("auto", -1, "-1")


@dataclass(frozen=True)
class Devices:
    """One fit's devices. ``chosen`` are the GPUs that were asked for by their numbers, if any."""

    accelerator: str = "cpu"
    count: int = 1
    chosen: tuple[int, ...] = ()

    @classmethod
    def of(cls, trainer: Mapping[str, Any]) -> Self:
        accelerator, asked = _accelerator(trainer.get("accelerator")), trainer.get("devices")
        if asked in _ALL:
            # Like Lightning, a notebook takes one GPU unless it asks for more.
            takes_all = accelerator == "cuda" and not (asked == "auto" and is_interactive())
            return cls(accelerator, max(torch.cuda.device_count(), 1) if takes_all else 1)
        asked = _numbers(1 if asked is None else asked)
        if isinstance(asked, int):
            return cls(accelerator, asked)
        return cls(accelerator, len(asked), tuple(asked) if accelerator == "cuda" else ())

    @property
    def first(self) -> Self:
        return type(self)(self.accelerator, 1, self.chosen[:1])

    def are_here(self) -> bool:
        if self.accelerator == "cuda":
            return all(gpu.index < torch.cuda.device_count() for gpu in self.gpus())
        return self.accelerator != "mps" or MPSAccelerator.is_available()

    def arguments(self) -> dict[str, Any]:
        """As Lightning's ``Trainer`` takes them."""
        return {"accelerator": self.accelerator, "devices": list(self.chosen) or self.count}

    def gpus(self) -> list[torch.device]:
        if self.accelerator not in ("cuda", "mps"):
            return []
        return [torch.device(self.accelerator, i) for i in self.chosen or range(self.count)]

    def facts(self, precision: object = None) -> dict[str, Any]:
        """What ``run.json`` records. Only the process that trains should ask: it opens the GPU."""
        import pytorch_lightning as pl
        from lightning_fabric.connector import _convert_precision_to_unified_args

        used: str = _convert_precision_to_unified_args(precision) or "32-true"  # type: ignore[arg-type]
        if self.accelerator == "cpu" and used == "16-mixed":
            used = "bf16-mixed"  # Lightning's substitute
        found: dict[str, Any] = {"device": self.accelerator, "count": self.count, "precision": used}
        versions = {"torch": str(torch.__version__), "pytorch-lightning": pl.__version__}
        if self.accelerator == "cuda":
            found["name"] = torch.cuda.get_device_name(self.gpus()[0])
            versions["cuda"] = str(torch.version.cuda or torch.version.hip)
            versions["cudnn"] = str(torch.backends.cudnn.version())
        return {**found, "versions": versions}


def _accelerator(asked: Any) -> str:
    if asked not in (None, "auto", "gpu"):
        return str(asked)
    if MPSAccelerator.is_available():
        return "mps"
    return "cuda" if CUDAAccelerator.is_available() or asked == "gpu" else "cpu"


def _numbers(asked: Any) -> int | list[int]:
    """A count, or a list of device numbers. Lightning also takes either as text: "2" and "0,1"."""
    value = asked
    if isinstance(value, str):
        words = [word.strip() for word in value.split(",") if word.strip()]
        if words and all(word.isdecimal() for word in words):
            value = [int(word) for word in words] if "," in value else int(words[0])
    if type(value) is int and value > 0:
        return value
    is_list = isinstance(value, list) and all(type(each) is int and each >= 0 for each in value)
    if is_list and len(set(value)) == len(value) > 0:
        return list(value)
    raise InputError(
        f"trainer.devices must be auto, a count, or a list of GPUs such as [0, 1], not {asked!r}."
    )


def is_interactive() -> bool:
    return hasattr(sys, "ps1") or bool(sys.flags.interactive)


def check_can_spawn() -> None:
    """DDP's processes import the main script, and Python waits for ever if they fail in it."""
    if is_interactive():
        raise InputError(
            "One fit on several devices cannot start from a notebook or a prompt. Leave "
            "trainer.devices out, which spreads the folds over all GPUs, or use a script."
        )
    main = sys.modules["__main__"]
    if getattr(main.__spec__, "name", "").rpartition(".")[2] == "__main__":
        return
    frame = inspect.currentframe()
    while frame and not (frame.f_globals is vars(main) and frame.f_code.co_name == "<module>"):
        frame = frame.f_back
    if frame is None or not hasattr(main, "__file__"):
        return
    script, line = frame.f_code.co_filename, frame.f_lineno
    nodes = ast.walk(ast.parse("".join(linecache.getlines(script))))
    spans = [(n.lineno, n.end_lineno or n.lineno) for n in nodes if isinstance(n, ast.If)]
    if not any(first <= line <= last for first, last in spans):
        raise InputError(
            f"With several trainer.devices each process imports {script} again. Put its line "
            f'{line} under `if __name__ == "__main__":`, in a file.'
        )
