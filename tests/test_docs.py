"""The docs' commands are accepted, their links lead somewhere, and the API page is whole."""

import re
import shlex
from importlib import import_module
from inspect import ismodule
from pathlib import Path

import pytest

from eegdl.commands.compare import variants
from eegdl.config.layers import build_config, layers_from_flags
from eegdl.models import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMAND = re.compile(
    r"^(?:eegdl (?:train|compare|tune|audit)|python train\.py)((?:'[^']*'|\\\n|[^\n])*)", re.M
)


def text_of(page):
    return page.read_text(encoding="utf-8")


# The guides' commands are run, in test_guides.py.
@pytest.mark.parametrize(
    "arguments",
    [
        found
        for page in PAGES
        if page.parent.name != "guides"
        for found in COMMAND.findall(text_of(page))
    ],
)
def test_a_documented_command_gives_a_config(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").touch()
    words = shlex.split(arguments.replace("\\\n", " "), comments=True)
    config = build_config(*layers_from_flags([word for word in words if word != "--print_config"]))
    compared = config.compare.vary or config.compare.variants
    for layers in variants(config.compare).values() if compared else [[]]:
        name = build_config(*layers, base=config).model.name
        assert name is None or name in registry.names() or name.startswith("braindecode:")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_holds_each_public_name_once_and_nothing_else():
    public = {}
    for package in ("", ".data", ".models", ".models.wsaiec", ".explain", ".training"):
        module = import_module(f"eegdl{package}")
        public |= {f"eegdl{package}.{name}": getattr(module, name) for name in module.__all__}
    listed = re.findall(r"^::: (.*)", text_of(ROOT / "docs/api.md"), re.M)
    assert set(listed) <= set(public)
    # Some have two names.
    objects = {id(each) for each in public.values() if not ismodule(each)}
    assert sorted(id(public[name]) for name in listed) == sorted(objects)


def test_pictures_are_small_and_shown_somewhere():
    shown = {
        (page.parent / file).resolve()
        for page in PAGES
        for file in re.findall(r"\]\(([^)]*\.png)\)", text_of(page))
    }
    assert shown == {file.resolve() for file in (ROOT / "docs").rglob("*.png")}
    assert max(file.stat().st_size for file in shown) < 80_000
