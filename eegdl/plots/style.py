"""The look that all figures share, and saving them."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from eegdl.arrays import spaced

P = ParamSpec("P")
WIDTH = 9.0
GREY = "#7a7a7a"
# Okabe and Ito's colours, which stay apart under colour blindness, then four more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#882255", "#999933", "#332288", "#44aa99"),
)
_PNG_DPI = 130
_MOST_TICKS = 32
_LONGEST_LABEL = 32
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "legend.frameon": False,
    # Names come from users' files, and a dollar sign in one is not a formula.
    "text.parse_math": False,
    "text.usetex": False,
    # Journals ask for TrueType fonts, and for text that can be edited.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with mpl.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return wrapper


class _Figure(Figure):
    """Shows in a notebook even when pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


def panels(
    n_rows: int, n_columns: int, height: float, width: float = WIDTH, **shared: Any
) -> tuple[Figure, Any]:
    """A figure and its (n_rows, n_columns) axes. ``height`` is that of one row, in inches."""
    figure = _Figure(figsize=(min(width, WIDTH), height * n_rows + 0.3), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False, **shared)


def label_ticks(axis: Any, names: Sequence[str], most: int = _MOST_TICKS) -> None:
    """Name the positions 0, 1, ... of an axis, skipping some if they would collide."""
    positions = spaced(np.arange(len(names)), most)
    labels = [shorten(names[i]) for i in positions]
    crowded = axis.axis_name == "x" and sum(map(len, labels)) > 1.2 * most
    turned = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(positions, labels, **turned)


def shorten(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def mark_simulated(figure: Figure) -> None:
    if title := figure.get_suptitle():
        figure.suptitle(f"{title} (simulated data)", fontsize=10)
    else:
        look = {"color": GREY, "fontsize": 8, "style": "italic"}
        figure.suptitle("simulated data", x=0.995, ha="right", **look)


def laid_out(figure: Figure) -> None:
    """Fix the places of its panels. Saving would otherwise draw it twice, for each format."""
    if (engine := figure.get_layout_engine()) is None:
        return
    FigureCanvasAgg(figure)
    figure.set_dpi(_PNG_DPI)
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        engine.execute(figure)
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)


def png(figure: Figure) -> bytes:
    return encoded(figure, "png", pil_kwargs={"compress_level": 3})


def encoded(figure: Figure, kind: str, **options: Any) -> bytes:
    """The content of a png, svg or pdf file."""
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # Missing glyphs and tight layouts are not worth a user's attention.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(buffer, format=kind, dpi=_PNG_DPI if kind == "png" else 300, **options)
    return buffer.getvalue()
