"""Makes the README the site's first page, and copies in the files that pages link outside docs/.

Pages keep links that work in the repository. One whose target is missing is left as it is, so
the strict build reports it.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_RELATIVE_LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    docs = Path(config.docs_dir).resolve()
    readme = docs.parent / "README.md"
    files.append(File.generated(config, "index.md", abs_src_path=str(readme)))

    def place_in_site(target: Path) -> Path:
        if target == readme:
            return docs / "index.md"
        if target.is_relative_to(docs):
            return target
        name = f"repository/{target.relative_to(docs.parent).as_posix()}"
        if files.get_file_from_path(name) is None:
            files.append(File.generated(config, name, abs_src_path=str(target)))
        return docs / name

    def relinked(page: File) -> str:
        source = Path(page.abs_src_path).resolve()

        def moved(link: re.Match[str]) -> str:
            target = (source.parent / link[0]).resolve()
            if not target.is_file():
                return link[0]
            path = os.path.relpath(place_in_site(target), place_in_site(source).parent)
            return Path(path).as_posix()

        return _RELATIVE_LINK.sub(moved, page.content_string)

    for page in files.documentation_pages():
        page.content_string = relinked(page)
    return files


def on_page_content(html: str, **_: object) -> str:
    """Docstrings name other objects with Sphinx's roles, which Markdown would print."""
    return re.sub(r":(?:func|class|meth|attr|mod):(?=<code>)", "", html)
