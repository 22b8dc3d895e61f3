"""A reader who puts their own file's name into a page must not lose that file."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    path
    for path in sorted((ROOT / "nbs").rglob("*.ipynb"))
    if not any(part == "internals" or part[0] == "." for part in path.parts[-3:])
]
NAME = r"[\w-]+(?:\.\w+)+"
READS = re.compile(
    rf"""(?:\b(?:read|read_csv|load|open)\(["']|\b(?:recover|calibrate) )({NAME})"""
)
OUTPUT = re.compile(r"""(-o |--[\w-]+ |\b(?:p|calibration)\.save\(["'])$""")


def visible_code(page):
    """The cells that the site shows, and the fenced blocks of the prose, in order."""
    blocks = []
    for cell in json.loads(page.read_text(encoding="utf-8"))["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            blocks += re.findall(r"(?s)```(?:python|sh)\n(.*?)```", text)
        elif not re.search(r"(?m)^#\| *(hide|export$|echo: *false)", text):
            blocks.append(text)
    return "\n".join(blocks)


def written_inputs(code):
    """The files that `code` reads, but names before that, other than as an output of
    partrec itself.
    """
    first_reads = {read[1]: read.start(1) for read in reversed([*READS.finditer(code)])}
    return {
        name
        for name, place in first_reads.items()
        if code.index(name) < place and not OUTPUT.search(code[: code.index(name)])
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_visible_code_writes_to_an_input(page):
    assert not written_inputs(visible_code(page))


@pytest.mark.parametrize(
    "code",
    [
        'nile.to_csv("a.tif")\nflow = pd.read_csv("a.tif")',
        'for name in ["a.tif"]:\n    write(name)\npartrec.read("a.tif")',
        'tifffile.imwrite("a.tif", y)\npartrec recover a.tif -o labels.tif',
    ],
)
def test_a_written_input_is_found(code):
    assert written_inputs(code) == {"a.tif"}
    assert not written_inputs(code.splitlines()[-1])
