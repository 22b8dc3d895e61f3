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
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from pathlib import Path

import annotated
import departures
import intervals
import marks
import numpy as np
import pictures
import real
import results
import series
from cases import CASES, FIRST_SEED
from methods import ALIKE, METHODS, SMALLEST
from tqdm import tqdm

import partrec
from partrec.metrics import count_error, hausdorff, misassigned
from partrec.model import induced_partition

OUT = Path(__file__).resolve().parents[1] / "nbs" / "results" / "accuracy.csv"
TUNED_DRAWS = 10  # at most, for a method that has settings to choose from
HEATS = {1: 4, 3: 2}  # after this many draws, only this many of its best settings go on
# parts with measures of their own
APART = {
    "real": real,
    "departures": departures,
    "changes": series,
    "marks": marks,
    "intervals": intervals,
}
TABLES = APART | {"annotated": annotated}  # the last is measured only on a folder
PACKAGES = {
    "pottslab": "pottslab",
    "felzenszwalb": "scikit-image",
    "forest": "scikit-learn",
    "pelt_1": "ruptures",
    "pelt_2": "ruptures",
    "pelt": "ruptures",
    "binseg": "ruptures",
}


def errors(truth, labels):
    """dist₁, the misassigned cells, the error in the count, and the length of the true
    boundaries.
    """
    boundary = sum(
        np.count_nonzero(np.diff(truth, axis=axis)) for axis in range(truth.ndim)
    )
    return (
        hausdorff(truth, labels),
        misassigned(truth, labels),
        count_error(truth, labels),
        boundary,
    )


def measure(task):
    """The row of results for one method on one case, at the setting with the least mean
    dist₁.
    """
    index, method, scale, heats = task
    case, (estimate, settings) = CASES[index], METHODS[method]
    draws = math.ceil(
        scale * (min(case.draws, TUNED_DRAWS) if len(settings) > 1 else case.draws)
    )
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
    row = {
        "part": case.part,
        "case": case.name,
        "sigma": case.sigma,
        "method": method,
        "draws": draws,
    }
    row |= {"setting": " ".join(f"{k}={v}" for k, v in setting.items())}
    return row | {name: f"{value:.6g}" for name, value in means.items()}


@contextmanager
def mapper(jobs: int) -> Iterator[Callable[[Callable, list], list]]:
    """A `map` that shares its tasks among `jobs` processes of one thread each, and
    shows its progress.
    """

    def gather(apply: Callable, function: Callable, tasks: list) -> list:
        return list(
            tqdm(
                apply(function, tasks),
                total=len(tasks),
                smoothing=0,
                leave=False,
                disable=None,
            )
        )

    os.environ.update(
        RAYON_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"
    )
    if jobs == 1:
        yield partial(gather, map)
        return
    deaf = (signal.SIGINT, signal.SIG_IGN)  # only this process answers Ctrl-C
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, deaf) as pool:
        yield partial(gather, pool.imap)


def machine(*packages: str) -> dict[str, object]:
    """The hardware, and the versions of partrec, of what it stands on and of
    `packages`.
    """
    names = ("numpy", "scipy", "numba", "scikit-image", *packages)
    versions = {name: metadata.version(name) for name in names}
    return {
        "versions": {
            "python": platform.python_version(),
            "partrec": partrec.__version__,
            **versions,
        },
        "hardware": f"{processor()}, {os.cpu_count()} cores, {platform.system()}",
    }


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (
        line.partition(":")[2].strip()
        for line in lines
        if line.startswith("model name")
    )
    return next(names, platform.processor() or platform.machine())


def positive(kind):
    def number(text):
        if not 0 < (value := kind(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"give a number above 0, not {text}")
        return value

    return number


def make_parser():
    parser, parts = (
        argparse.ArgumentParser(description=__doc__),
        [*APART, *results.SHOWN],
    )
    add, methods = (
        parser.add_argument,
        list(dict.fromkeys([*METHODS, *real.METHODS, *series.METHODS, *marks.METHODS])),
    )
    add(
        "--draws",
        type=positive(float),
        default=1.0,
        metavar="SCALE",
        help="multiplies each number of draws",
    )
    which = parser.add_mutually_exclusive_group().add_argument
    which(
        "--only",
        nargs="+",
        choices=parts,
        default=parts,
        metavar="PART",
        help=", ".join(parts),
    )
    which(
        "--folder",
        type=Path,
        help=f"measure only this folder: its .npz files, which hold {pictures.FORMAT}; "
        f"or its series, if it has {annotated.FORMAT}",
    )
    add(
        "--methods",
        nargs="+",
        choices=methods,
        default=methods,
        metavar="NAME",
        help=", ".join(methods),
    )
    add(
        "--full-grid",
        action="store_true",
        help="try each of a peer's settings on every draw (much slower)",
    )
    add(
        "--jobs",
        type=positive(int),
        default=os.cpu_count() or 1,
        help="processes (default: one a core)",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE.csv",
        help="default: nbs/results/accuracy.csv, with FILE-PART.csv beside it for "
        f"{', '.join(APART)}. "
        "The results of --folder are saved only if this is given, and in FILE.csv "
        "itself",
    )
    return parser


def plan(args: argparse.Namespace) -> dict[str, list[tuple]]:
    """The tasks for each table that has any.

    That of the flat signals in white noise is called "model".
    """
    if args.folder and (args.folder / annotated.ANNOTATIONS).exists():
        methods = [m for m in series.DETECTORS if m in args.methods]
        marked = [
            (data, method)
            for data in annotated.read_folder(args.folder)
            for method in methods
        ]
        return {"annotated": marked} if marked else {}
    parts, heats = (
        ["real"] if args.folder else args.only,
        {} if args.full_grid else HEATS,
    )
    chosen = [
        (i, m)
        for i, case in enumerate(CASES)
        if case.part in parts
        for m in case.methods
    ]
    tasks = {}
    if "real" in parts and (methods := [m for m in real.METHODS if m in args.methods]):
        data = pictures.read_folder(args.folder) if args.folder else pictures.packaged()
        tasks["real"] = [(picture, method) for picture in data for method in methods]
    if "departures" in parts:
        methods = [m for m in departures.METHODS if m in args.methods]
        tasks["departures"] = [
            (case, method, args.draws)
            for case in departures.CASES
            for method in methods
        ]
    if "changes" in parts:
        tasks["changes"] = [
            (case, m, args.draws) for case, m in series.PAIRS if m in args.methods
        ]
    if "marks" in parts and (
        methods := [m for m in marks.METHODS if m in args.methods]
    ):
        tasks["marks"] = [(case, m) for case in marks.cases() for m in methods]
    if "intervals" in parts and "recover" in args.methods:
        tasks["intervals"] = [(case, args.draws) for case in intervals.CASES]
    tasks["model"] = [
        (i, method, args.draws, heats) for i, method in chosen if method in args.methods
    ]
    return {name: some for name, some in tasks.items() if some}


def destination(args: argparse.Namespace, name: str) -> Path | None:
    """The file for a table, if it is to be saved."""
    out = args.out or OUT
    return (
        args.out
        if args.folder
        else out.with_stem(f"{out.stem}-{name}")
        if name in APART
        else out
    )


def protocol(tasks: list[tuple]) -> dict[str, object]:
    """How the peers were tuned in these tasks."""
    grids = {method: METHODS[method][1] for _, method, _, _ in tasks}
    return {
        "grids": {
            m: {k: sorted({s[k] for s in grid}) for k in grid[0]}
            for m, grid in grids.items()
        },
        "heats": tasks[0][3],
        "clean_up": {"smallest": SMALLEST, "alike": ALIKE},
    }


def main():
    parser = make_parser()
    args = parser.parse_args()
    if args.out and args.out.suffix != ".csv":
        parser.error(f"--out is {args.out}: give a name that ends in .csv")
    try:
        tasks = plan(args)
        about = {
            name: machine(*(PACKAGES[t[1]] for t in tasks[name] if t[1] in PACKAGES))
            for name in tasks
        }
    except pictures.DataError as error:
        parser.error(str(error))
    except ModuleNotFoundError as error:
        parser.error(
            f'{error.name} is missing: run `make accuracy`, or pip install -e ".[bench]"'
        )
    if not tasks:
        parser.error("none of these methods runs in these parts")
    for name in tasks:
        try:
            if out := destination(args, name):
                out.parent.mkdir(parents=True, exist_ok=True)
                results.load(out, TABLES.get(name, results).COLUMNS)
        except (OSError, ValueError) as error:
            parser.error(
                f"cannot add to {out} ({error}): remove it, or give another --out"
            )

    options = {"draws_scale": args.draws, "first_seed": FIRST_SEED, "jobs": args.jobs}
    with mapper(min(args.jobs, max(map(len, tasks.values())))) as each:
        for name, some in tasks.items():
            start, out, part = (
                time.perf_counter(),
                destination(args, name),
                TABLES.get(name),
            )
            fresh = (
                sum(each(part.measure_case, some), []) if part else each(measure, some)
            )
            run = (
                about[name] | options | {"seconds": round(time.perf_counter() - start)}
            )
            if part:
                rows = results.renew(out, fresh, run, part.COLUMNS) if out else fresh
                results.print_table(part.table(rows))
            else:
                parts = [chosen for chosen in args.only if chosen not in APART]
                rows = results.save(out, fresh, {"parts": parts} | protocol(some) | run)
                for chosen in parts:
                    results.show(rows, chosen)
            saved = (
                f" and kept {len(rows) - len(fresh)}: {out}"
                if out
                else ". Give --out to save them."
            )
            print(f"\nMeasured {len(fresh)} rows in {run['seconds']} s{saved}\n")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted: the tables that were not finished are as they were.")
