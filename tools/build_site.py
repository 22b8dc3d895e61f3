"""Build the site in _docs/: with Quarto where it is installed, and otherwise with smalldocs."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = Path(sysconfig.get_path("scripts"))
SITE = ROOT / "_docs"
CHAPTER_NUMBER = re.compile(r"(?<![\w/])\d\d_(?=\w+\.(?:ipynb|html))")
SOURCE_LINK = re.compile(r"\[source\]\([^)]*\)(?:\{[^}]*\})?")  # leads nowhere without a repository address
OUTPUT_FILE = re.compile(r"output-file: \w+\.html")


def check_sidebar() -> None:
    """Stop unless the sidebar lists exactly the notebooks that exist."""
    listed = set(re.findall(r"\w+\.ipynb", (ROOT / "_quarto.yml").read_text(encoding="utf-8")))
    if odd := listed ^ {path.name for path in (ROOT / "nbs").glob("[!_.]*.ipynb")}:
        sys.exit(f"The sidebar in _quarto.yml and nbs/ disagree about: {', '.join(sorted(odd))}")


def stage(processed: Path, staged: Path) -> None:
    """Copy the processed notebooks under the names of their pages, as smalldocs ignores `output-file`."""
    shutil.copytree(processed, staged, ignore=shutil.ignore_patterns("_docs", ".*"))
    for path in [*staged.glob("*.ipynb"), staged / "_quarto.yml"]:
        text = SOURCE_LINK.sub("", CHAPTER_NUMBER.sub("", path.read_text(encoding="utf-8")))
        text = OUTPUT_FILE.sub("", text)
        path.unlink()
        path.with_name(CHAPTER_NUMBER.sub("", path.name)).write_text(text, encoding="utf-8")


def render_with_smalldocs() -> None:
    """Let nbdev prepare the notebooks, and smalldocs render them."""
    from nbdev.serve import proc_nbs

    with tempfile.TemporaryDirectory() as folder:
        staged = Path(folder, "site")
        stage(proc_nbs(force=True), staged)
        subprocess.run([SCRIPTS / "smalldocs", "render", "--quiet", staged], check=True)
        shutil.rmtree(SITE, ignore_errors=True)
        shutil.copytree(staged / SITE.name, SITE)


def main() -> None:
    """Build the site from the outputs saved in the notebooks."""
    os.chdir(ROOT)
    check_sidebar()
    if shutil.which("quarto"):
        subprocess.run([SCRIPTS / "nbdev-docs"], check=True)
    else:
        render_with_smalldocs()
    print(f"The site is in {SITE}")


if __name__ == "__main__":
    main()
