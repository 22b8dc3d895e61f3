"""Renew the README's headline figures from nbs/results/, and its picture by running its
example.
"""

import contextlib
import csv
import json
import re
from pathlib import Path
from statistics import fmean

ROOT = Path(__file__).resolve().parents[1]
README, RESULTS = ROOT / "README.md", ROOT / "nbs" / "results"
FIGURES = re.compile(
    r"(?<=<!-- written by tools/update_readme.py -->\n).*?(?=<!-- end of figures -->)",
    re.DOTALL,
)
CASES = {"Scenario 1": ", a square", "Scenario 2": ", two discs", "Voronoi mosaic": ""}
METHODS = ("recover", "two_step", "pottslab")
SOURCES = {
    "nuclei2d": "Nuclei",
    "nuclei3d": "Nuclei in a volume",
    "hela": "HeLa nuclei",
    "pines": "Hyperspectral farmland",
}
REAL_METHODS = {
    "recover": "`recover`",
    "otsu": "blur + Otsu",
    "felzenszwalb": "felzenszwalb",
    "recover_tuned": "`recover`, tuned",
    "otsu_tuned": "Otsu, tuned",
    "felzenszwalb_tuned": "felzenszwalb, tuned",
}
RACES = {
    "recover, nuclei tiled to 2048², against blur and Otsu": (
        "`recover`, real nuclei tiled to 2048²",
        "blur + Otsu",
    ),
    "recover, nuclei tiled to 1024², against felzenszwalb": (
        "`recover`, real nuclei tiled to 1024²",
        "scikit-image's `felzenszwalb`",
    ),
    "dcart with labels, 4096², against gaussian_filter(y, 2)": (
        "`dcart` with labels, 4096²",
        "SciPy's `gaussian_filter(y, 2)`",
    ),
}


def saved(path: Path, **wanted: str) -> dict[str, str]:
    """The one row of a saved benchmark that has the wanted values, with the hardware of
    its run.
    """
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if wanted.items() <= row.items()]
    if len(rows) != 1:
        raise SystemExit(
            f"{path.name} has {len(rows)} rows with {wanted}, not 1: run its "
            "benchmark again."
        )
    runs = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    return rows[0] | {"hardware": runs[rows[0]["run"]]["hardware"]}


def real_table(path: Path) -> list[str]:
    """The scores on real data, by source.

    The best of the fixed methods, and of the tuned, are in bold.
    """
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    lines = [f"| Real data: ARI / F1 | {' | '.join(REAL_METHODS.values())} |"]
    lines.append("| --- |" + " ---: |" * len(REAL_METHODS))
    for source, title in SOURCES.items():
        ran = {
            m: [r for r in rows if (r["source"], r["method"]) == (source, m)]
            for m in REAL_METHODS
        }
        if not ran["recover"]:
            raise SystemExit(
                f"{path.name} has no row for recover on {source}: run its benchmark "
                "again."
            )
        cells: dict[str, list[str]] = {method: [] for method in ran}
        for measure in ("ari", "f1"):
            means = {
                m: round(fmean(float(r[measure]) for r in some), 2)
                for m, some in ran.items()
                if some
            }
            for method, mean in means.items():
                best = max(
                    v
                    for m, v in means.items()
                    if m.endswith("_tuned") == method.endswith("_tuned")
                )
                cells[method].append(
                    f"**{mean:.2f}**" if mean == best else f"{mean:.2f}"
                )
        lines.append(
            f"| {title} | "
            f"{' | '.join(' / '.join(cell) or '–' for cell in cells.values())} |"
        )
    return lines


def figures(results: Path = RESULTS) -> str:
    """The headline tables, in Markdown."""
    lines = ["", *real_table(results / "accuracy-real.csv"), ""]
    lines.append(
        "| Simulated: mean dist₁ at σ = 1 | `recover` | `two_step` | pottslab, tuned "
        "| Draws |"
    )
    lines.append("| --- | ---: | ---: | ---: | ---: |")
    for case, about in CASES.items():
        rows = [
            saved(results / "accuracy.csv", case=case, sigma="1.0", method=name)
            for name in METHODS
        ]
        errors = [
            f"{(error := float(row['dist1'])):,.{int(error < 10)}f}" for row in rows
        ]
        draws = "–".join(sorted({row["draws"] for row in rows}, key=int))
        lines.append(f"| {case}{about} | {' | '.join(errors)} | {draws} |")

    lines += [
        "",
        "| Speed | Time | Compared with | Its time |",
        "| --- | ---: | --- | ---: |",
    ]
    machines = set()
    for work, (ours, other) in RACES.items():
        row = saved(results / "speed.csv", work=work)
        times = [
            f"{float(row[side]):#.3g} s" for side in ("ours_seconds", "other_seconds")
        ]
        lines.append(f"| {ours} | {times[0]} | {other} | {times[1]} |")
        machines.add(row["hardware"])
    return "\n".join(
        [
            *lines,
            "",
            f"Timed after compilation, on {' and '.join(sorted(machines))}.",
            "",
            "",
        ]
    )


def example(readme: str) -> str:
    """The README's Python code."""
    return "\n".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))


def main() -> None:
    """Rewrite the figures in README.md, and the picture that it shows."""
    text, tables = README.read_text(encoding="utf-8"), figures()
    with contextlib.chdir(RESULTS):
        exec(example(text), {})
    README.write_text(FIGURES.sub(lambda _: tables, text), encoding="utf-8")


if __name__ == "__main__":
    main()
