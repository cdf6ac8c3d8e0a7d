"""The files that a run's folds add up to."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl import analyses
from eegdl.analyses.interface import Analysis
from eegdl.evaluation.prediction_table import as_csv
from eegdl.files import write_file, write_json
from eegdl.report.page import Page
from eegdl.report.relevance import importance_table
from eegdl.report.run import training_report
from eegdl.results.joined import Results

OUTPUTS = ("predictions.csv", "metrics.json", "report.html")


def all_metrics(results: Results) -> dict[str, Any]:
    metrics = dict(results.metrics)
    for analysis in analyses.wanted_by(results.study.config):
        try:
            metrics |= analysis.metrics(results)
        except Exception as error:
            metrics["notes"] = [*metrics["notes"], _left_out(analysis, error)]
    return metrics


def _add_section(analysis: Analysis[Any], page: Page, results: Results) -> None:
    try:
        analysis.report(page, results)
    except Exception as error:
        page.warnings = [*page.warnings, _left_out(analysis, error)]


def _left_out(analysis: Analysis[Any], error: Exception) -> str:
    return f"{analysis.title} could not be summed up: {type(error).__name__}: {error}"


def write_outputs(results: Results, folder: Path) -> dict[str, Any]:
    """Returns the metrics. The report goes last, so that it marks a folder as complete."""
    wanted, metrics = analyses.wanted_by(results.study.config), all_metrics(results)
    (folder / "report.html").unlink(missing_ok=True)
    write_file(folder / "predictions.csv", as_csv(results.table()))
    if "people" in metrics:
        write_file(folder / "people.csv", as_csv(pd.DataFrame(metrics["people"]["table"])))
    if metrics["explanations"]:
        write_file(folder / "importances.csv", as_csv(importance_table(metrics)))
    write_json(folder / "metrics.json", metrics)
    training_report(results, [partial(_add_section, each) for each in wanted]).write(folder)
    return metrics
