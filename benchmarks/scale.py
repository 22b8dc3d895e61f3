"""Recover a Zarr array that is larger than a worker's memory, check the answer and
save the cost.

There are two pictures: a real one of nuclei, tiled, and simulated shapes in noise. The
data (4 bytes a cell) and the labels go in a temporary folder, under TMPDIR if that is
set.
"""

import argparse
import json
import math
import os
import pickle
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np
import zarr
from accuracy import OUT, positive
from distributed import Client, LocalCluster
from pictures import DataError, packaged
from real import object_f1, rand_index
from speed import SIGMA, machine, peak_memory
from tqdm import tqdm

import partrec
from partrec._core.distributed import _TASK_CELLS, _ChunkedLattice, _grid
from partrec._core.writing import replacing

# out of step, so that shapes straddle chunks and windows
CHUNK, PITCH = 1024, 900
SIDES = {"nuclei": 20480, "shapes": 32768}
WORKERS, LIMIT = 2, 2**30
# By default Dask has glibc return freed memory at once, so every job pays to map its
# pages again.
KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
STAGES = {
    "_core_rectangles": "rectangles",
    "refine_window": "windows",
    "_tile_sums": "shading",
    "basin_window": "basins",
}


def truth(side, box):
    """The true regions in `box`: a background of 0, and a disc or a box in each square
    of a grid.
    """
    count, (rows, columns) = side // PITCH, np.ogrid[box]
    labels = np.zeros((rows.size, columns.size), np.int32)
    for i in np.unique(rows // PITCH):
        for j in np.unique(columns // PITCH):
            if max(i, j) < count:
                rng = np.random.default_rng([i, j])
                (a, b), radii = (
                    PITCH * (rng.uniform(0.4, 0.6, 2) + (i, j)),
                    PITCH * rng.uniform(0.1, 0.35, 2),
                )
                u, v = abs(rows - a), abs(columns - b)
                inside = (
                    u**2 + v**2 < radii[0] ** 2
                    if (i + j) % 2
                    else (u < radii[0]) & (v < radii[1])
                )
                labels[inside] = 1 + i * count + j
    return labels


def chunks(side, doing):
    return tqdm(
        _grid((side, side), CHUNK**2)[0], doing, unit="chunk", leave=False, disable=None
    )


def shapes(side, box):
    """Shapes that stand 1 or 2 above the background, plus noise."""
    regions, rng = truth(side, box), np.random.default_rng([part.start for part in box])
    return (
        (regions > 0)
        + (regions % 3 == 1)
        + SIGMA * rng.standard_normal(regions.shape, np.float32)
    )


@cache
def nuclei_tile():
    (picture,) = packaged(["nuclei2d"])
    return picture


def nuclei(side, box):
    """The real picture, repeated.

    Each copy is mirrored, so that nuclei meet at its sides.
    """
    return nuclei_tile().y[np.ix_(*map(mirrored, box, nuclei_tile().y.shape))]


def mirrored(part, n):
    """The place within a tile of `n` cells of each cell of `part`."""
    places = np.arange(part.start, part.stop) % (2 * n)
    return np.minimum(places, 2 * n - 1 - places)


def write(path, side, cells):
    y = zarr.create_array(
        path,
        shape=(side, side),
        chunks=(CHUNK, CHUNK),
        dtype="float32",
        compressors=None,
    )
    for box in chunks(side, "writing"):
        y[box] = cells(side, box)
    return y


def check_nuclei(labels):
    """Score the copies along the diagonal against the picture's labels, and the picture
    alone.
    """
    _, y, known = nuclei_tile()
    side, n, scores = labels.shape[0], len(y), []
    for start in range(0, side - n + 1, n):
        box = (slice(start, start + n),) * 2
        own = known[np.ix_(*map(mirrored, box, y.shape))]
        scores.append([score(own, labels[box]) for score in (rand_index, object_f1)])
    alone = partrec.recover(y)
    return {
        "found_regions": max(
            int(labels[box].max()) for box in chunks(side, "checking")
        ),
        "copies": side**2 / y.size,
        "regions_alone": alone.n_regions,
        "scores": np.mean(scores, 0).round(3).tolist(),
        "scores_alone": [
            round(score(known, alone.labels), 3) for score in (rand_index, object_f1)
        ],
    }


def check_shapes(labels):
    """Compare stored labels with the truth, matching each true region to the one that
    overlaps it most.
    """
    side, overlaps = labels.shape[0], Counter()
    for box in chunks(side, "checking"):
        pairs, cells = np.unique(
            truth(side, box).astype(np.int64) << 32 | labels[box], return_counts=True
        )
        overlaps.update(
            {
                divmod(pair, 2**32): n
                for pair, n in zip(pairs.tolist(), cells.tolist(), strict=True)
            }
        )
    sizes, found, match = Counter(), Counter(), {}
    for (true, estimate), cells in overlaps.most_common():
        sizes[true] += cells
        found[estimate] += cells
        match.setdefault(true, estimate)
    return {
        "true_regions": len(sizes),
        "found_regions": len(found),
        "one_to_one": sorted(match.values()) == sorted(found),
        "spurious_sizes": [
            cells for estimate, cells in found.items() if estimate not in match.values()
        ],
        "misassigned": side**2 - sum(overlaps[pair] for pair in match.items()),
        "worst_overlap": min(
            overlaps[t, e] / (sizes[t] + found[e] - overlaps[t, e])
            for t, e in match.items()
        ),
    }


@contextmanager
def metered():
    """Count, for each stage, its jobs, the cells that they read, and their pickled
    arguments and results.
    """
    stages, plain_map = defaultdict(Counter), _ChunkedLattice.map

    def counting_map(lattice, function, jobs, workers):
        names = (
            name
            for work, name in STAGES.items()
            if f"<function {work} " in repr(function)
        )
        stage = stages[next(names, "samples")]
        for (box, item), result in zip(
            jobs, plain_map(lattice, function, jobs, workers), strict=True
        ):
            stage.update(
                jobs=1, cells=math.prod(part.stop - part.start for part in box)
            )
            stage.update(
                bytes_out=len(pickle.dumps(item)), bytes_back=len(pickle.dumps(result))
            )
            yield result

    with patch.object(_ChunkedLattice, "map", counting_map):
        yield stages


def usage(client):
    """Running totals. The scheduler shares the caller's process, on other threads."""
    workers = client.run(
        lambda dask_worker: (time.process_time(), dask_worker.state.executed_count)
    )
    cpu, tasks = map(sum, zip(*workers.values(), strict=True))
    return {
        "seconds": time.perf_counter(),
        "worker_cpu_seconds": cpu,
        "caller_cpu_seconds": time.thread_time(),
        "scheduler_cpu_seconds": time.process_time() - time.thread_time(),
        "tasks": tasks,
    }


def measure(client, y, folder):
    small = y[:CHUNK, :CHUNK]
    partrec.recover(small)  # compiles here, for the workers to load
    client.run(lambda: partrec.recover(small, workers=1).n_regions)
    processes, at_rest, marks = (
        client.run(os.getpid),
        peak_memory(reset=True),
        [usage(client)],
    )
    with metered() as stages:
        result = partrec.recover(y)
    marks.append(usage(client))
    result.labels.to_zarr(folder / "labels.zarr")
    marks.append(usage(client))
    if client.run(os.getpid) != processes:
        sys.exit(
            "A worker was restarted, most likely for exceeding its memory: nothing "
            "is saved."
        )
    return {
        "steps": {
            step: {name: round(after[name] - before[name], 3) for name in after}
            for step, before, after in zip(
                ("recover", "write"), marks, marks[1:], strict=False
            )
        },
        "stages": stages,
        "worker_peak_bytes": sorted(client.run(peak_memory).values()),
        "caller_rest_bytes": at_rest,
        "caller_peak_bytes": peak_memory(),
    }


def show(run):
    recovering, writing = (step["seconds"] for step in run["steps"].values())
    print(
        f"Recovered {run['side']}² cells in {recovering:.1f} s, and wrote the labels "
        f"in {writing:.1f} s."
    )
    workers = " and ".join(f"{peak / 2**20:,.0f}" for peak in run["worker_peak_bytes"])
    print(
        f"Peak memory: workers {workers} MiB, caller "
        f"{run['caller_peak_bytes'] / 2**20:,.0f} MiB."
    )
    for name, stage in run["stages"].items():
        out, back = (stage[way] / stage["jobs"] for way in ("bytes_out", "bytes_back"))
        print(
            f"{name:9}{stage['jobs']:7,} jobs, each {out:9,.0f} bytes out and "
            f"{back:9,.0f} back"
        )
    print(f"Found {run['found_regions']:,} regions.")


PICTURES = {"nuclei": (nuclei, check_nuclei), "shapes": (shapes, check_shapes)}


def run_one(picture, side):
    cells, check = PICTURES[picture]
    run = {
        "side": side,
        "chunk": CHUNK,
        "sigma": SIGMA,
        "workers": WORKERS,
        "limit_bytes": LIMIT,
    }
    run |= {"task_cells": _TASK_CELLS, **machine("dask", "distributed", "zarr")}
    with tempfile.TemporaryDirectory() as name:
        y = write(Path(name, "y.zarr"), side, cells)
        with (
            dask.config.set(KEEP_FREED_MEMORY),
            LocalCluster(
                n_workers=WORKERS,
                threads_per_worker=1,
                memory_limit=LIMIT,
                host="127.0.0.1",
                dashboard_address=None,
                # its health page: any free port
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                local_directory=name,
            ) as cluster,
            Client(cluster) as client,
        ):
            run |= measure(client, y, Path(name))
        return run | check(zarr.open_array(Path(name, "labels.zarr"), mode="r"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "picture", choices=PICTURES, nargs="?", default="nuclei", help="default: nuclei"
    )
    add("--side", type=positive(int), help=f"cells on each axis (default: {SIDES})")
    add(
        "--out",
        type=Path,
        metavar="FILE.json",
        help="default: nbs/results/scale-PICTURE.json",
    )
    args = parser.parse_args()
    args.side = args.side or SIDES[args.picture]
    out = args.out or OUT.with_name(f"scale-{args.picture}.json")
    if args.side < 2 * CHUNK:
        parser.error(f"--side is {args.side}: give at least {2 * CHUNK}")
    if out.suffix != ".json" or not out.parent.is_dir():
        parser.error(
            f"--out is {out}: give a name that ends in .json, in a folder that exists"
        )
    if shutil.disk_usage(tempfile.gettempdir()).free < (needed := 4.5 * args.side**2):
        parser.error(
            f"this needs {needed / 2**30:.1f} GiB of disk: set TMPDIR, or give a "
            "smaller --side"
        )

    run = run_one(args.picture, args.side)
    with replacing(out) as path:
        path.write_text(json.dumps(run, indent=1) + "\n", encoding="utf-8")
    show(run)
    print(f"Saved in {out}")
    if not run.get("one_to_one", True):
        sys.exit(
            "The regions do NOT match the truth one to one. Spurious sizes: "
            f"{run['spurious_sizes']}"
        )


if __name__ == "__main__":
    try:
        main()
    except DataError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted: the saved results are as they were.")
