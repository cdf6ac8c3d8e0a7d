"""What the commands print."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from eegdl.results.run import Output, Run

_MOST_SUBJECTS = 20
_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Names come from files, and must not drive the terminal."""
    return _CONTROL_CODES.sub("?", str(text))


def say(*lines: str, error: bool = False) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr if error else sys.stdout)


def show_table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from eegdl.report.page import cell

    table = Table(*head, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell(value))) for value in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def _show_scores(metrics: dict[str, Any]) -> None:
    from eegdl.report.tables import controls_table, people_table

    keys = ["accuracy", "balanced_accuracy", "kappa", "chance", *(["itr"] * ("itr" in metrics))]
    subjects, people = metrics["subjects"], metrics.get("people")
    shown = [] if people or len(subjects) > _MOST_SUBJECTS else subjects
    rows = [[each["name"], *(each[key] for key in keys)] for each in shown]
    is_pooled = any(each["kappa"] is None for each in subjects)
    total = f"{'trials of all' if is_pooled else 'mean of'} {len(subjects)}"
    rows.append([total + " (LEAKY)" * metrics.get("leaky", False), *(metrics[k] for k in keys)])
    title = f"{metrics['model']}{', simulated data' * metrics['simulated']}"
    if people:
        show_table(*people_table(people))
    show_table([title, *("bits/min" if k == "itr" else k.replace("_", " ") for k in keys)], rows)
    if metrics.get("controls"):
        show_table(*controls_table(metrics))
    if "design" in metrics:
        value = "" if metrics["p_value"] is None else f"{metrics['p_value']:.2g}, from a "
        say(metrics["design"], f"p-value: {value}{metrics['p_value_test']}.")


def show_run(run: Run) -> None:
    metrics = run.metrics
    if metrics["subjects"]:
        _show_scores(metrics)
    if metrics.get("paradigm_found"):
        say(metrics["paradigm_found"])
    if method := metrics.get("leading_method"):
        from eegdl.report.answer import about_parts

        say(f"What the decoder uses, by {method} (best-graded: {metrics['best_method']}):")
        say(*(f"  {title}. {text}" for title, text in about_parts(metrics)))
    elif metrics.get("best_method"):
        say("An earlier release made this run's rankings, which can be wrong. Train it again.")
    for method, checks in metrics.get("explanation_checks", {}).items():
        if method not in metrics["explanations"]:
            say(f"{method}: {checks['verdict']}")
    show_ending(run)


def show_ending(output: Output) -> None:
    metrics = output.metrics
    say(*metrics.get("conclusions", ()))
    say(*(f"Note: {note}" for note in metrics.get("notes", ())))
    say(*(f"Warning: {warning}" for warning in metrics["warnings"]))
    say(
        *(f"Failed: {name}: {reason}" for name, reason in metrics["failed_folds"].items()),
        error=True,
    )
    say(f"Report: {output.report}")
