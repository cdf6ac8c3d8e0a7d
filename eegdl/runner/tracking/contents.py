"""A finished study as W&B's numbers, tables and artifacts."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.checkpoint.artifacts import artifact_name
from eegdl.checkpoint.format import FILE_NAME
from eegdl.evaluation.prediction_table import read_predictions
from eegdl.report.relevance import importance_table
from eegdl.training.base_module import History

# A number for each electrode, time or band would bury the scores.
_BY_PART = ("importance", "by_class", "class_difference")


def numbers(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The scalar metrics, with nested names joined by slashes."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping) and name not in _BY_PART:
            found |= numbers(value, f"{prefix}{name}/")
        elif isinstance(value, int | float):
            found[prefix + name] = value
    return found


def mean_curve(histories: Iterable[History]) -> History:
    """Each epoch's mean over the folds that reached it."""
    table = pd.DataFrame([record for history in histories for record in history])
    means = table.groupby("epoch", as_index=False).mean().to_dict("records") if len(table) else []
    return [{key: value for key, value in row.items() if pd.notna(value)} for row in means]


def tables_and_figures(wandb: Any, folder: Path, metrics: Mapping[str, Any]) -> dict[str, Any]:
    classes = metrics["classes"]
    frames = {
        "predictions": read_predictions(folder / "predictions.csv", classes),
        "importances": importance_table(metrics),
        "folds": pd.json_normalize(metrics["folds"]),
        "subjects": pd.json_normalize(metrics["subjects"]),
    }
    if "confusion" in metrics:
        counts = [
            (true, said, count)
            for true, row in zip(classes, metrics["confusion"], strict=True)
            for said, count in zip(classes, row, strict=True)
        ]
        frames["confusion_matrix"] = pd.DataFrame(counts, columns=["true", "predicted", "count"])
    found = {name: _table(wandb, frame) for name, frame in frames.items() if len(frame)}
    for path in sorted((folder / "figures").glob("*.png")):
        found[f"figures/{path.stem}"] = wandb.Image(str(path))
    return found


def _table(wandb: Any, frame: pd.DataFrame) -> Any:
    frame = frame.head(wandb.Table.MAX_ARTIFACT_ROWS)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    # A searched setting, for one, may be a number in one fold and a list in the next.
    is_mixed = any(len(set(map(type, frame[name].dropna()))) > 1 for name in frame)
    return wandb.Table(list(frame.columns), rows, allow_mixed_types=is_mixed)


def artifact(
    wandb: Any,
    name: str,
    kind: str,
    files: Mapping[str, Path],
    metadata: Mapping[str, Any] | None = None,
) -> Any:
    made = wandb.Artifact(artifact_name(name), type=kind, metadata=dict(metadata or {}))
    for inside, path in files.items():
        made.add_file(str(path), inside)
    return made


def checkpoints_of(folder: Path) -> dict[str, Path]:
    paths = sorted(folder.glob(f"folds/*/{FILE_NAME}"))
    return {path.relative_to(folder).as_posix(): path for path in paths}
