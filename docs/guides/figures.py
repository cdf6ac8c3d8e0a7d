"""Run the guides' commands as they are written, and draw the docs' pictures from the results.

``python -m docs.guides.figures [GUIDE ...]``, from the root of the repository. The commands print
the numbers that the guides quote. The README's picture needs Chromium.
"""

import argparse
import re
import shlex
import subprocess
from collections.abc import Sequence
from contextlib import chdir
from itertools import accumulate
from pathlib import Path

from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from docs.guides import simulate
from eegdl import cli

GUIDES = Path(__file__).parent
ROOT = GUIDES.parents[1]
_WIDEST = 1000


def guide_names() -> list[str]:
    return sorted(page.stem for page in GUIDES.glob("*.md") if page.stem != "index")


def commands(guide: str) -> list[list[str]]:
    """The words of each line in the guide's ``sh`` blocks."""
    blocks = re.findall(r"^```sh\n(.*?)^```", _text(guide), re.M | re.S)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def pictures(guide: str) -> dict[Path, Path]:
    """Each picture's source: ``images/RUN.FIGURE.png`` is a figure of ``checkpoints/RUN``."""
    found = re.findall(r"\]\(images/([\w-]+)\.([\w-]+)\.png\)", _text(guide))
    return {
        GUIDES / f"images/{run}.{name}.png": Path(f"checkpoints/{run}/figures/{name}.png")
        for run, name in found
    }


def run(words: Sequence[str]) -> None:
    """In this process, which saves importing torch for every command."""
    match words:
        case ["python", "docs/guides/simulate.py", *studies]:
            simulate.main(studies)
        case ["eegdl", *arguments]:
            if code := cli.main(arguments):
                raise RuntimeError(f"{shlex.join(words)} ended with {code}")
        case _:
            raise ValueError(f"Not a command that a guide may hold: {shlex.join(words)}")


def _text(guide: str) -> str:
    return (GUIDES / f"{guide}.md").read_text(encoding="utf-8")


def _save_small(sources: Sequence[Path], target: Path, label: str = "") -> None:
    """One below the other, in few colours."""
    parts = [Image.open(source).convert("RGB") for source in sources]
    for part in parts:
        part.thumbnail((_WIDEST, 2 * _WIDEST), Image.Resampling.LANCZOS)
    tops = list(accumulate((part.height for part in parts), initial=0))
    sheet = Image.new("RGB", (parts[0].width, tops.pop() + 22 * bool(label)), "white")
    for part, top in zip(parts, tops, strict=True):
        sheet.paste(part, (0, top))
    font = ImageFont.truetype(findfont("DejaVu Sans"), 13)
    ImageDraw.Draw(sheet).text((sheet.width - 6, sheet.height - 4), label, "#a33", font, "rd")
    sheet.quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def _draw_report() -> None:
    folder = Path("checkpoints/default")
    run(["eegdl", "train", "--out", str(folder), "--jobs", "1"])
    page = (folder / "report.html").resolve().as_uri()
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking"
    flags += " --hide-scrollbars --disable-lcd-text --window-size=1000,510 --screenshot=report.png"
    subprocess.run(["chromium", *flags.split(), page], check=True, capture_output=True)
    _save_small([Path("report.png"), folder / "figures/importance.png"], ROOT / "docs/report.png")


def main() -> None:
    names = [*guide_names(), "readme"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("guides", nargs="*", default=names, help=", ".join(names))
    parser.add_argument("--folder", type=Path, default=ROOT / "build/guides", help="for the runs")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    with chdir(options.folder):
        for guide in options.guides:
            if guide == "readme":
                _draw_report()
                continue
            for words in commands(guide):
                print(f"\n$ {shlex.join(words)}", flush=True)
                run([*words, "--jobs", "1"] if words[1] in ("train", "audit", "compare") else words)
            for target, source in pictures(guide).items():
                # A run cannot know that its files were simulated, so its figures do not say so.
                _save_small([source], target, "simulated data")


if __name__ == "__main__":
    main()
