"""Recover a Zarr array that is larger than the memory of its cluster, check the answer and save the cost.

The data (4 bytes a cell) and the labels go in a temporary folder, under TMPDIR if that is set.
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
from dataclasses import is_dataclass
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np
import zarr
from accuracy import OUT, positive
from distributed import Client, LocalCluster
from speed import SIGMA, machine, peak_memory
from tqdm import tqdm

import partrec
from partrec._core.distributed import _TASK_CELLS, _ChunkedLattice, _grid
from partrec._core.writing import replacing

CHUNK, PITCH = 1024, 900  # out of step, so that shapes straddle chunks, tiles and windows
WORKERS, LIMIT = 2, 2**30
# By default Dask has glibc return freed memory at once, so every job pays to map its pages again.
KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
STAGES = {
    "_solve_tile": "tiles",
    "_finish_tile": "revisits",
    "refine_window": "windows",
    "outline_window": "outlines",
}


def truth(side, box):
    """The true regions in `box`: a background of 0, and a disc or a box in each square of a grid."""
    count, (rows, columns) = side // PITCH, np.ogrid[box]
    labels = np.zeros((rows.size, columns.size), np.int32)
    for i in np.unique(rows // PITCH):
        for j in np.unique(columns // PITCH):
            if max(i, j) < count:
                rng = np.random.default_rng([i, j])
                (a, b), radii = PITCH * (rng.uniform(0.4, 0.6, 2) + (i, j)), PITCH * rng.uniform(0.1, 0.35, 2)
                u, v = abs(rows - a), abs(columns - b)
                inside = u**2 + v**2 < radii[0] ** 2 if (i + j) % 2 else (u < radii[0]) & (v < radii[1])
                labels[inside] = 1 + i * count + j
    return labels


def chunks(side, doing):
    return tqdm(_grid((side, side), CHUNK**2)[0], doing, unit="chunk", leave=False, disable=None)


def write(path, side):
    """Shapes that stand 1 or 2 above the background, plus noise."""
    y = zarr.create_array(path, shape=(side, side), chunks=(CHUNK, CHUNK), dtype="float32", compressors=None)
    rng = np.random.default_rng(0)
    for box in chunks(side, "writing"):
        regions = truth(side, box)
        y[box] = (regions > 0) + (regions % 3 == 1) + SIGMA * rng.standard_normal(regions.shape, np.float32)
    return y


def check(labels):
    """Compare stored labels with the truth, matching each true region to the one that overlaps it most."""
    side, overlaps = labels.shape[0], Counter()
    for box in chunks(side, "checking"):
        pairs, cells = np.unique(truth(side, box).astype(np.int64) << 32 | labels[box], return_counts=True)
        overlaps.update(
            {divmod(pair, 2**32): n for pair, n in zip(pairs.tolist(), cells.tolist(), strict=True)}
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
        "spurious_sizes": [cells for estimate, cells in found.items() if estimate not in match.values()],
        "misassigned": side**2 - sum(overlaps[pair] for pair in match.items()),
        "worst_overlap": min(
            overlaps[t, e] / (sizes[t] + found[e] - overlaps[t, e]) for t, e in match.items()
        ),
    }


def buffers(thing):
    """The bytes of memory that the arrays within `thing` keep alive, by address."""
    if isinstance(thing, np.ndarray):
        while isinstance(thing.base, np.ndarray):
            thing = thing.base
        return {thing.ctypes.data: thing.nbytes}
    thing = vars(thing) if is_dataclass(thing) else thing
    parts = thing.values() if isinstance(thing, dict) else thing if isinstance(thing, list | tuple) else ()
    return {address: size for part in parts for address, size in buffers(part).items()}


@contextmanager
def metered():
    """Count, for each stage, its jobs, the cells that they read, and their pickled arguments and results."""
    stages, plain_map, plain_join = defaultdict(Counter), _ChunkedLattice.map, partrec._dp.tiles._join_all

    def counting_map(lattice, function, jobs, workers):
        names = (name for work, name in STAGES.items() if f"<function {work} " in repr(function))
        stage = stages[next(names, "samples")]
        for (box, item), result in zip(jobs, plain_map(lattice, function, jobs, workers), strict=True):
            stage.update(jobs=1, cells=math.prod(part.stop - part.start for part in box))
            stage.update(bytes_out=len(pickle.dumps(item)), bytes_back=len(pickle.dumps(result)))
            yield result

    def counting_join(*arguments):
        root = plain_join(*arguments)
        stages["tiles"]["bytes_joined"] += sum(buffers(root).values())
        return root

    with (
        patch.object(_ChunkedLattice, "map", counting_map),
        patch("partrec._dp.tiles._join_all", counting_join),
    ):
        yield stages


def usage(client):
    """Running totals. The scheduler shares the caller's process, on other threads."""
    workers = client.run(lambda dask_worker: (time.process_time(), dask_worker.state.executed_count))
    cpu, tasks = map(sum, zip(*workers.values(), strict=True))
    return {
        "seconds": time.perf_counter(),
        "worker_cpu_seconds": cpu,
        "caller_cpu_seconds": time.thread_time(),
        "scheduler_cpu_seconds": time.process_time() - time.thread_time(),
        "tasks": tasks,
    }


def measure(client, y, folder):
    small = write(folder / "small.zarr", 2 * CHUNK)
    partrec.recover(small[:])  # compiles here, for the workers to load
    client.run(lambda: partrec.recover(small[:], workers=1).n_regions)
    processes, at_rest, marks = client.run(os.getpid), peak_memory(reset=True), [usage(client)]
    with metered() as stages:
        result = partrec.recover(y)
    marks.append(usage(client))
    result.labels.to_zarr(folder / "labels.zarr")
    marks.append(usage(client))
    if client.run(os.getpid) != processes:
        sys.exit("A worker was restarted, most likely for exceeding its memory: nothing is saved.")
    return {
        "steps": {
            step: {name: round(after[name] - before[name], 3) for name in after}
            for step, before, after in zip(("recover", "write"), marks, marks[1:], strict=False)
        },
        "stages": stages,
        "worker_peak_bytes": sorted(client.run(peak_memory).values()),
        "caller_rest_bytes": at_rest,
        "caller_peak_bytes": peak_memory(),
    }


def show(run):
    recovering, writing = (step["seconds"] for step in run["steps"].values())
    print(f"Recovered {run['side']}² cells in {recovering:.1f} s, and wrote the labels in {writing:.1f} s.")
    workers = " and ".join(f"{peak / 2**20:,.0f}" for peak in run["worker_peak_bytes"])
    print(f"Peak memory: workers {workers} MiB, caller {run['caller_peak_bytes'] / 2**20:,.0f} MiB.")
    for name, stage in run["stages"].items():
        out, back = (stage[way] / stage["jobs"] for way in ("bytes_out", "bytes_back"))
        print(f"{name:9}{stage['jobs']:7,} jobs, each {out:9,.0f} bytes out and {back:9,.0f} back")
    print(
        "Found {found_regions:,} regions of {true_regions:,}; {misassigned:,} cells misassigned.".format(
            **run
        )
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add, out = parser.add_argument, OUT.with_name("scale.json")
    add("--side", type=positive(int), default=32768, help="cells on each axis (default: 32768, or 4 GiB)")
    add("--out", type=Path, default=out, metavar="FILE.json", help="default: nbs/results/scale.json")
    args = parser.parse_args()
    if args.side < 2 * CHUNK:
        parser.error(f"--side is {args.side}: give at least {2 * CHUNK}")
    if args.out.suffix != ".json" or not args.out.parent.is_dir():
        parser.error(f"--out is {args.out}: give a name that ends in .json, in a folder that exists")
    if shutil.disk_usage(tempfile.gettempdir()).free < (needed := 4.5 * args.side**2):
        parser.error(f"this needs {needed / 2**30:.1f} GiB of disk: set TMPDIR, or give a smaller --side")

    run = {"side": args.side, "chunk": CHUNK, "sigma": SIGMA, "workers": WORKERS, "limit_bytes": LIMIT}
    run |= {"task_cells": _TASK_CELLS, **machine("dask", "distributed", "zarr")}
    with tempfile.TemporaryDirectory() as name:
        y = write(Path(name, "y.zarr"), args.side)
        with (
            dask.config.set(KEEP_FREED_MEMORY),
            LocalCluster(
                n_workers=WORKERS,
                threads_per_worker=1,
                memory_limit=LIMIT,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health page: any free port
                local_directory=name,
            ) as cluster,
            Client(cluster) as client,
        ):
            run |= measure(client, y, Path(name))
        run |= check(zarr.open_array(Path(name, "labels.zarr"), mode="r"))
    with replacing(args.out) as path:
        path.write_text(json.dumps(run, indent=1) + "\n", encoding="utf-8")
    show(run)
    print(f"Saved in {args.out}")
    if not run["one_to_one"]:
        sys.exit(f"The regions do NOT match the truth one to one. Spurious sizes: {run['spurious_sizes']}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted: the saved results are as they were.")
