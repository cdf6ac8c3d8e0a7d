"""A fold's task with its folder, and its result on disk."""

from dataclasses import dataclass, replace
from pathlib import Path

from eegdl.checkpoint import storage
from eegdl.checkpoint.format import FILE_NAME
from eegdl.errors import InputError
from eegdl.files import write_file
from eegdl.results.fold import FORMAT, Failure, FoldResult
from eegdl.results.study import Prepared, Study
from eegdl.runner.fold import FoldTask

_RESULT = "result.pt"
SAVED_EPOCH = "last-epoch.pt"


@dataclass(frozen=True, eq=False)
class Job:
    """A fold's task, and the folder that its result goes in."""

    prepared: Prepared
    task: FoldTask
    folder: Path

    @property
    def label(self) -> str:
        """Sets it apart from the folds of other variants and checks, as in ``run/s1_session-2``."""
        *_, outer, kind, name = ("", "", *self.folder.absolute().parts)
        return f"{outer}/{name}" if kind == "folds" else f"{outer}/{kind}/{name}"

    def stored(self) -> FoldResult | None:
        """The result, if it is on disk and whole."""
        try:
            state = storage.loads(storage.read(self.folder / _RESULT), _RESULT)
            if self.task.whole:
                storage.check(storage.read(self.folder / FILE_NAME), FILE_NAME)
        except InputError:
            return None
        if state.get("format") not in range(1, FORMAT + 1):
            return None
        if state["format"] < FORMAT and state.get("findings"):
            raise InputError(
                f"{self.folder} holds explanations of an earlier release, which cannot be joined "
                "with today's. Nothing was changed. Choose another --out."
            )
        return FoldResult.from_state(state)

    def store(self, result: FoldResult) -> FoldResult:
        """Returns the result as it will be read back."""
        # The result goes last: with it on disk the fold counts as finished.
        if result.checkpoint is not None:
            write_file(self.folder / FILE_NAME, result.checkpoint)
        for name, written in result.files.items():
            write_file(self.folder / name, written)
        content = storage.dumps(result.state())
        write_file(self.folder / _RESULT, content)
        for name in ("error.txt", SAVED_EPOCH):
            (self.folder / name).unlink(missing_ok=True)
        return FoldResult.from_state(storage.loads(content, _RESULT))

    def store_failure(self, failure: Failure) -> None:
        write_file(self.folder / "error.txt", f"{failure.reason}\n{failure.trace}")
        if failure.bad_input:
            (self.folder / SAVED_EPOCH).unlink(missing_ok=True)


def jobs_of(study: Study, folder: Path, **task: object) -> list[Job]:
    template = FoldTask(study.folds[0], study.config, pretrained=study.pretrained)
    return [
        Job(study.prepared, replace(template, fold=fold, **task), folder / fold.name)  # type: ignore[arg-type]
        for fold in study.folds
    ]
