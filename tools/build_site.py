"""Build the site with nbdev and Quarto, from the outputs saved in the notebooks."""

import argparse
import gc
import json
import os
import re
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SITE = ROOT / "_docs"
NO_QUARTO = (
    "The site is built with Quarto, and `quarto` is not on the path. Install it from "
    "https://quarto.org, or from conda-forge: `micromamba create -y -p ./.venv-quarto "
    "-c conda-forge quarto=1.9`, and then put `micromamba run -p ./.venv-quarto` "
    "before `make`."
)
# leads nowhere without a repository address
SOURCE_LINK = re.compile(r"\[source\]\([^)]*\)(?:\{[^}]*\})?")
SIGNATURE = re.compile(
    r"^### (\w+)\n\n(```python\n.*?\n```\n)", re.MULTILINE | re.DOTALL
)
# Quarto loads these from the web for any output in HTML, though a table needs neither.
WIDGET_SCRIPTS = re.compile(
    r"""<script src="https://[^"]*/(?:jquery|requirejs)@[^>]*></script>"""
    r"""|<script[^>]*>define\('jquery'.*?</script>"""
)
DESCRIPTION = re.compile(r'<div class="description">(.*?)</div>', re.DOTALL)
REFERENCE_ENTRY = re.compile(
    r'<h3 [^>]*id="([^"]+)"[^>]*>(.*?)</h3>.*?<p>(.*?)</p>', re.DOTALL
)

Cell = dict[str, Any]


def notebooks(folder: Path) -> list[Path]:
    """The notebooks in `folder` and below it that become pages."""
    found = sorted(folder.rglob("*.ipynb"))
    return [
        path
        for path in found
        if not any(part[0] in "_." for part in path.relative_to(folder).parts)
    ]


def check_sidebar() -> None:
    """Stop unless the sidebar lists exactly the notebooks that exist."""
    listed = set(
        re.findall(r"[\w/]+\.ipynb", (ROOT / "_quarto.yml").read_text(encoding="utf-8"))
    )
    if odd := listed ^ {
        path.relative_to(ROOT / "nbs").as_posix() for path in notebooks(ROOT / "nbs")
    }:
        sys.exit(
            "The sidebar in _quarto.yml and nbs/ disagree about: "
            f"{', '.join(sorted(odd))}"
        )


def copy_project(folder: Path) -> Path:
    """Copy what nbdev reads, and return the copy of nbs/. nbdev's cache would miss a
    change to a docstring in another notebook, so each build starts from a new copy.
    """
    shutil.copytree(ROOT / "nbs", folder / "nbs", ignore=shutil.ignore_patterns(".*"))
    for name in ("pyproject.toml", "settings.ini"):
        shutil.copy(ROOT / name, folder)
    return folder / "nbs"


def drop_repeated_signatures(cells: list[Cell]) -> None:
    """Take the signature out of an API block that the function's own source follows."""
    for cell, following in zip(cells, cells[1:], strict=False):
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            text = "".join(data.get("text/markdown", ""))
            if (found := SIGNATURE.search(text)) and f"\ndef {found[1]}(" in "".join(
                following["source"]
            ):
                data["text/markdown"] = text.replace(found[2], "")


def prepare(nbs: Path) -> Path:
    """Let nbdev prepare the notebooks, and return the folder that it puts them in."""
    from nbdev import processors
    from nbdev.serve import proc_nbs

    # nbdev would read pyproject.toml again for every cell.
    processors.get_config = cache(processors.get_config)
    processed = Path(proc_nbs(str(nbs), n_workers=0))
    # It leaves an IPython shell for each notebook, and on exit each shell searches the
    # whole heap for garbage. Unless the heap is frozen, that takes minutes.
    gc.freeze()
    for path in notebooks(processed):
        notebook = json.loads(path.read_bytes())
        drop_repeated_signatures(notebook["cells"])
        path.write_text(SOURCE_LINK.sub("", json.dumps(notebook)), encoding="utf-8")
    return processed


def plain(markup: str) -> str:
    """HTML without its tags."""
    return re.sub(r"<[^>]*>", "", markup).strip()


def complete_search(site: Path) -> None:
    """Add what Quarto's search omits: the line under each page's title, and an entry
    for each name in the reference, whose headings are too deep for it.
    """
    index = site / "search.json"
    entries = json.loads(index.read_bytes())
    pages = {entry["href"].partition("#")[0]: entry for entry in reversed(entries)}
    for page, first in pages.items():
        text = (site / page).read_text(encoding="utf-8")
        if first["href"] == page and (found := DESCRIPTION.search(text)):
            first["section"] = plain(found[1])
        if page.startswith("reference/"):
            for anchor, name, summary in REFERENCE_ENTRY.findall(text):
                href = f"{page}#{anchor}"
                own = {"section": plain(name), "text": plain(summary)}
                entries.append(first | own | {"objectID": href, "href": href})
    index.write_text(json.dumps(entries), encoding="utf-8")


def build(site: Path) -> None:
    """Build the site, and only then replace the folder `site` with it."""
    from nbdev.quarto import render_quarto

    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "site")
        render_quarto(prepare(copy_project(Path(folder))), built)
        for page in built.rglob("*.html"):
            text = page.read_text(encoding="utf-8")
            page.write_text(WIDGET_SCRIPTS.sub("", text), encoding="utf-8")
        complete_search(built)
        shutil.rmtree(site, ignore_errors=True)
        shutil.move(built, site)


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="a new folder, instead of _docs/"
    )
    out = parser.parse_args().out
    if out and out.exists():
        parser.error(f"{out} exists: give a new folder")
    if not shutil.which("quarto"):
        sys.exit(NO_QUARTO)
    site = out.resolve() if out else SITE
    os.chdir(ROOT)
    check_sidebar()
    build(site)
    print(
        f"The site is in {site}. To read it: python3 -m http.server --bind 127.0.0.1 "
        f"--directory {site}"
    )


if __name__ == "__main__":
    main()
