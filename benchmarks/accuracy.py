"""Measure the accuracy of partrec beside its peers, print the tables and save them.

Rows that a run does not measure are kept, so `--methods recover` renews one column.
"""

import argparse
import math
import multiprocessing
import os
import platform
import signal
import sys
import time
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path

import numpy as np
import results
from cases import CASES, FIRST_SEED
from methods import ALIKE, METHODS, SMALLEST
from tqdm import tqdm

import partrec
from partrec.metrics import count_error, hausdorff, misassigned
from partrec.model import induced_partition

OUT = Path(__file__).resolve().parents[1] / "nbs" / "results" / "accuracy.csv"
TUNED_DRAWS = 10  # at most, for a method that has settings to choose from
HEATS = {1: 4, 3: 2}  # after this many draws, only this many of its best settings go on
PACKAGES = {
    "pottslab": "pottslab",
    "felzenszwalb": "scikit-image",
    "pelt_1": "ruptures",
    "pelt_2": "ruptures",
}


def errors(truth, labels):
    """dist₁, the misassigned cells, the error in the count, and the length of the true boundaries."""
    boundary = sum(np.count_nonzero(np.diff(truth, axis=axis)) for axis in range(truth.ndim))
    return hausdorff(truth, labels), misassigned(truth, labels), count_error(truth, labels), boundary


def measure(task):
    """The row of results for one method on one case, at the setting with the least mean dist₁."""
    index, method, scale, heats = task
    case, (estimate, settings) = CASES[index], METHODS[method]
    draws = math.ceil(scale * (min(case.draws, TUNED_DRAWS) if len(settings) > 1 else case.draws))
    field = [(setting, []) for setting in settings]
    for draw in range(draws):
        theta, y = case.draw(draw)
        truth = induced_partition(theta).labels
        for setting, scores in field:
            scores.append(errors(truth, estimate(y, case.sigma, **setting)))
        field.sort(key=lambda entry: np.sum(entry[1], axis=0).tolist())
        field = field[: heats.get(draw + 1)]
    setting, scores = field[0]
    dist1, wrong, count, boundary = np.transpose(scores)
    means = {
        "dist1": dist1.mean(),
        "dist1_se": dist1.std(ddof=1) / math.sqrt(draws) if draws > 1 else math.nan,
        "dist1_max": dist1.max(),
        "misassigned": wrong.mean(),
        "per_boundary": wrong.sum() / boundary.sum() if boundary.any() else math.nan,
        "count_error": count.mean(),
        "exact": np.mean(count == 0),
    }
    row = {"part": case.part, "case": case.name, "sigma": case.sigma, "method": method, "draws": draws}
    row |= {"setting": " ".join(f"{k}={v}" for k, v in setting.items()), "target": case.target}
    return row | {name: f"{value:.6g}" for name, value in means.items()}


def measure_all(tasks, jobs):
    with ExitStack() as stack:
        rows = map(measure, tasks)
        if jobs > 1:  # only this process answers Ctrl-C
            pool = multiprocessing.get_context("spawn").Pool(
                min(jobs, len(tasks)), signal.signal, (signal.SIGINT, signal.SIG_IGN)
            )
            rows = stack.enter_context(pool).imap_unordered(measure, tasks)
        return list(tqdm(rows, total=len(tasks), unit="row", smoothing=0, disable=None))


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def positive(kind):
    def number(text):
        if not 0 < (value := kind(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"give a number above 0, not {text}")
        return value

    return number


def make_parser():
    parser, parts = argparse.ArgumentParser(description=__doc__), list(results.SHOWN)
    add = parser.add_argument
    add("--draws", type=positive(float), default=1.0, metavar="SCALE", help="multiplies each number of draws")
    add("--only", nargs="+", choices=parts, default=parts, metavar="PART", help=", ".join(parts))
    add(
        "--methods",
        nargs="+",
        choices=METHODS,
        default=list(METHODS),
        metavar="NAME",
        help=", ".join(METHODS),
    )
    add("--full-grid", action="store_true", help="try each of a peer's settings on every draw (much slower)")
    add("--jobs", type=positive(int), default=os.cpu_count() or 1, help="processes (default: one a core)")
    add("--out", type=Path, default=OUT, metavar="FILE.csv", help="default: nbs/results/accuracy.csv")
    return parser


def main():
    parser = make_parser()
    args = parser.parse_args()
    heats = {} if args.full_grid else HEATS
    chosen = [(i, m) for i, case in enumerate(CASES) if case.part in args.only for m in case.methods]
    tasks = [(i, method, args.draws, heats) for i, method in chosen if method in args.methods]
    if not tasks:
        parser.error("none of these methods runs in these parts")
    if args.out.suffix != ".csv":
        parser.error(f"--out is {args.out}: give a name that ends in .csv")
    methods = list(dict.fromkeys(task[1] for task in tasks))
    packages = ["numpy", "scipy", "numba", "scikit-image", *(PACKAGES[m] for m in methods if m in PACKAGES)]
    try:
        versions = {name: metadata.version(name) for name in packages}
        args.out.parent.mkdir(parents=True, exist_ok=True)
        results.load(args.out)
    except metadata.PackageNotFoundError as error:
        parser.error(f'{error.name} is missing: run `make accuracy`, or pip install -e ".[bench]"')
    except (OSError, ValueError) as error:
        parser.error(f"cannot add to {args.out} ({error}): remove it, or give another --out")

    os.environ.update(RAYON_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    start = time.perf_counter()
    fresh = measure_all(tasks, args.jobs)
    run = {
        "parts": args.only,
        "grids": {m: {k: sorted({s[k] for s in METHODS[m][1]}) for k in METHODS[m][1][0]} for m in methods},
        "heats": heats,
        "clean_up": {"smallest": SMALLEST, "alike": ALIKE},
        "draws_scale": args.draws,
        "first_seed": FIRST_SEED,
        "versions": {"python": platform.python_version(), "partrec": partrec.__version__, **versions},
        "hardware": f"{processor()}, {os.cpu_count()} cores, {platform.system()}",
        "jobs": args.jobs,
        "seconds": round(time.perf_counter() - start),
    }
    rows = results.save(args.out, fresh, run)
    for part in args.only:
        results.show(rows, part)
    print(f"\nMeasured {len(fresh)} rows in {run['seconds']} s and kept {len(rows) - len(fresh)}: {args.out}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted: the saved results are as they were.")
