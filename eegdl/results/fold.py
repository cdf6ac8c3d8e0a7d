"""What one fold returns, and its form on disk."""

import traceback
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypedDict

from eegdl.arrays import Array, State
from eegdl.errors import InputError
from eegdl.training.base_module import History
from eegdl.training.paradigm import Paradigm

# Format 1 differs only in its findings, which lack what importances are estimated from.
FORMAT = 2
_OUT_OF_MEMORY = ("out of memory", "_STATUS_ALLOC_FAILED")
_ADVICE = (
    "The device ran out of memory. Finished folds are kept: free it and run again with the same "
    "--out. Or need less, with a lower optim.batch_size (trainer.accumulate_grad_batches makes up "
    "for it), trainer.precision bf16-mixed, or trainer.accelerator cpu."
)


class Attempt(TypedDict):
    """One setting that a search tried. Its score is None if it was given up."""

    settings: dict[str, Any]
    score: float | None


class Search(TypedDict):
    best: dict[str, Any]
    score: float | None
    trials: list[Attempt]


class Control(TypedDict):
    """What a control reads, in words, and its class for each test row."""

    reads: str
    predicted: Array


@dataclass
class FoldResult:
    """``probabilities`` are (test rows, classes), and ``findings`` is a ``Findings.state()``.

    ``analyses`` holds what each optional analysis found, under its key. The ``checkpoint`` is
    stored as a file of its own, as are other ``files`` by their paths in the fold's folder, and
    neither is in a result that was read back. ``device`` is a ``Devices.facts()``.
    """

    probabilities: Array
    validation_accuracy: float | None = None
    uses_unlabelled_test_data: bool = False
    n_parameters: int = 0
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0
    history: History = field(default_factory=list)
    tuning: Search | None = None
    findings: State | None = None
    controls: dict[str, Control] = field(default_factory=dict)
    analyses: dict[str, Any] = field(default_factory=dict)
    checkpoint: bytes | None = None
    device: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    paradigm: Paradigm | None = None
    paradigm_is_clear: bool = False

    def state(self) -> State:
        own = {k: v for k, v in vars(self).items() if k not in ("analyses", "checkpoint", "files")}
        return {"format": FORMAT, **own, **self.analyses}

    @classmethod
    def from_state(cls, state: State) -> Self:
        own = {each.name for each in fields(cls)}
        return cls(
            **{key: value for key, value in state.items() if key in own},
            analyses={key: value for key, value in state.items() if key not in {*own, "format"}},
        )


@dataclass(frozen=True)
class Failure:
    reason: str
    trace: str = ""
    bad_input: bool = False
    out_of_memory: bool = False
    worker_died: bool = False

    @classmethod
    def of(cls, error: Exception) -> Self:
        """The failure for the exception that is being handled."""
        if isinstance(error, InputError):
            return cls(str(error), bad_input=True)
        # Apple's GPU, cuBLAS and DDP's processes raise it as other types.
        if any(words in str(error) for words in _OUT_OF_MEMORY) or (
            type(error).__name__ == "OutOfMemoryError"
        ):
            return cls(_ADVICE, traceback.format_exc(), out_of_memory=True)
        return cls(f"{type(error).__name__}: {error}", traceback.format_exc())


Outcome = FoldResult | Failure
