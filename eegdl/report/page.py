"""A page of sections, written as one HTML file that needs no other file and no network."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import jinja2
from matplotlib.figure import Figure

from eegdl import __version__
from eegdl.files import write_file
from eegdl.plots.encoding import encode_all
from eegdl.plots.style import mark_simulated


@dataclass(frozen=True)
class Link:
    text: str
    target: str


def cell(value: Any) -> Any:
    """A table entry: three decimals for a number, and a dash for none."""
    if value is None or value != value:
        return "n/a"
    return f"{value:.3f}" if isinstance(value, float) else value


def p_text(p_value: float | None) -> str:
    return "n/a" if p_value is None else "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


@dataclass
class Section:
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def text(self, text: str) -> Self:
        return self._add("text", text=text)

    def items(self, items: Iterable[str]) -> Self:
        return self._add("items", entries=list(items))

    def code(self, summary: str, text: str) -> Self:
        return self._add("code", summary=summary, text=text)

    def figure(self, name: str, figure: Figure, caption: str) -> Self:
        """``name`` is also the file's name in ``figures/``."""
        return self._add("figure", name=name, figure=figure, caption=caption)

    def table(self, head: Sequence[str], rows: Iterable[Sequence[Any]], folded: str = "") -> Self:
        """With ``folded``, the table is hidden behind that line."""
        cells = [[cell(value) for value in row] for row in rows]
        return self._add("table", head=head, rows=cells, folded=folded)

    def _add(self, kind: str, **content: Any) -> Self:
        self.blocks.append({"kind": kind, **content})
        return self


@dataclass
class Page:
    title: str
    subtitle: str
    simulated: bool
    warnings: Sequence[str] = ()
    headline: Sequence[tuple[str, str]] = ()
    sections: list[Section] = field(default_factory=list)
    answer: Sequence[tuple[str, str]] = ()
    vector_formats: Sequence[str] = ()

    def section(self, title: str) -> Section:
        """The section of this title, which is added at the end if it is new."""
        if all(each.title != title for each in self.sections):
            self.sections.append(Section(title))
        return next(each for each in self.sections if each.title == title)

    def write(self, folder: Path) -> None:
        write_file(folder / "report.html", self.html(folder / "figures"))

    def html(self, figures: Path | None = None) -> str:
        """Each figure is also saved in the folder ``figures``, if given."""
        blocks = [b for section in self.sections for b in section.blocks if b["kind"] == "figure"]
        drawn = [block.pop("figure") for block in blocks]
        for figure in drawn if self.simulated else ():
            mark_simulated(figure)
        encoded = encode_all(drawn, () if figures is None else self.vector_formats)
        for block, figure, files in zip(blocks, drawn, encoded, strict=True):
            if figures is not None:
                for kind, content in files.items():
                    write_file(figures / f"{block['name']}.{kind}", content)
            block["image"] = b64encode(files["png"]).decode()
            block["width"] = round(100 * figure.get_figwidth())
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        template = templates.get_template("page.html")
        return template.render(page=self, version=__version__, has_folder=figures is not None)
