"""The README's example runs, its figures are the saved ones, and what it points to
exists.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image

from partrec import induced_partition, scenario

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
TOOL = runpy.run_path(str(ROOT / "tools" / "update_readme.py"))


def test_the_example_prints_a_count_and_draws_the_picture(tmp_path):
    code = TOOL["example"](README)
    environment = os.environ | {"MPLBACKEND": "agg"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    )
    paper, ours = map(int, printed.split())
    assert paper == induced_partition(scenario(5)).n_regions and ours > 24
    with (
        Image.open(tmp_path / "regions.png") as drawn,
        Image.open(TOOL["RESULTS"] / "regions.png") as shown,
    ):
        assert drawn.size == shown.size


def test_the_figures_are_the_saved_ones():
    assert TOOL["FIGURES"].findall(README) == [TOOL["figures"]()], (
        "Run tools/update_readme.py."
    )


def test_a_changed_result_changes_the_figures(tmp_path):
    results = shutil.copytree(TOOL["RESULTS"], tmp_path / "results")
    table = results / "accuracy.csv"
    dist1 = r"(Scenario 2,1\.0,two_step,,\d+,)[^,]+"
    table.write_text(
        re.sub(dist1, r"\g<1>12345.6", table.read_text(encoding="utf-8")),
        encoding="utf-8",
    )
    assert re.search(r"\| Scenario 2[^|]*\|[^|]*\| 12,346 \|", TOOL["figures"](results))


def test_a_rival_that_wins_on_real_data_is_in_bold(tmp_path):
    scores = {"recover": "0.5,0.9", "otsu": "0.8,0.1", "otsu_tuned": "0.9,0.2"}
    rows = [
        f"{source},{method},{pair}"
        for source in TOOL["SOURCES"]
        for method, pair in scores.items()
    ]
    (tmp_path / "real.csv").write_text("\n".join(["source,method,ari,f1", *rows]))
    line = TOOL["real_table"](tmp_path / "real.csv")[-1]
    assert line.endswith(
        "| 0.50 / **0.90** | **0.80** / 0.10 | – | – | **0.90** / **0.20** | – |"
    )


def test_links_and_make_targets_exist():
    text = README + (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    links = [link for link in re.findall(r"\]\(([^)#]+)", text) if "://" not in link]
    assert links and [link for link in links if not (ROOT / link).exists()] == []
    targets = re.findall(
        r"(?m)^(\w+):", (ROOT / "Makefile").read_text(encoding="utf-8")
    )
    assert set(re.findall(r"(?m)(?:^|`)make (\w+)", text)) <= set(targets)
