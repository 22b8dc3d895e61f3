"""Time partrec beside its peers, print the results and save them.

Rows that a run does not measure are kept, so `--only dcart threads` renews just those.
"""

import argparse
import itertools
import math
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import results
from accuracy import OUT, positive, processor
from pictures import FORMAT, DataError, packaged, read_folder
from scipy.ndimage import distance_transform_edt, gaussian_filter
from skimage import feature, filters, measure, segmentation

import partrec
from partrec._core.runtime import worker_count

SCENARIO, SIGMA, LAM, WORKERS = 5, 1.0, 10, 2
FELZENSZWALB = {"scale": 300, "sigma": 1, "min_size": 100, "channel_axis": None}
OPENCV = {"sigma": 1, "k": 300, "min_size": 100}
COLUMNS = "part work unit better measured low high rounds ours_seconds other_seconds run".split()


def noisy(theta):
    return partrec.simulate(theta, SIGMA, rng=0)


@cache
def picture(side):
    return noisy(partrec.scenario(SCENARIO, side))


def repeated(y, shape):
    """`y`, repeated until its cells have this shape. Any channels come last."""
    return y[np.ix_(*(np.arange(n) % y.shape[j] for j, n in enumerate(shape)))]


def tiled(name, shape):
    """A real picture, repeated until it has this shape."""
    (y,) = (each.y for each in packaged([name.removesuffix("_a")]) if each.name == name)
    return repeated(y, shape)


def steps(n):
    """A series with a change every thousand cells or so."""
    rng = np.random.default_rng(0)
    return noisy(rng.normal(0, 2, n)[np.cumsum(rng.random(n) < 1e-3)])


def blur_and_otsu(y):
    """What most people run: a blur, Otsu's two thresholds, and connected components."""
    smooth = gaussian_filter(np.asarray(y, float), 2)
    classes = np.digitize(smooth, filters.threshold_multiotsu(smooth, 3))
    return measure.label(classes + 1, connectivity=1)


def felzenszwalb(y):
    return segmentation.felzenszwalb(y, **FELZENSZWALB)


def opencv(y):
    """OpenCV's graph segmentation, whose default scale is for values up to 255."""
    import cv2

    segmenter = cv2.ximgproc.segmentation.createGraphSegmentation(*OPENCV.values())
    return segmenter.processImage(
        ((y - y.min()) * (255 / np.ptp(y))).astype(np.float32)
    )


def dcart(y, workers=WORKERS):
    return partrec.dcart(y, LAM, workers=workers).rectangles


def dcart_labels(y):
    return partrec.dcart(y, LAM, workers=WORKERS).labels


def recover(y, channel_axis=None, calibration=None):
    given = {"channel_axis": channel_axis, "calibration": calibration}
    return partrec.recover(y, **given, workers=WORKERS).labels


def seconds(call, least=0.1):
    """The time of one call, as the mean of enough of them to fill `least` seconds."""
    start, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - start < least:
        call()
        calls += 1
    return (time.perf_counter() - start) / calls


def race(rounds, *calls, warm=True):
    """The times of each call, round by round.

    They take turns, so that a drift in speed hits all alike.
    """
    for call in calls if warm else ():
        call()
    times = np.empty((len(calls), rounds))
    for turn in range(rounds):
        for i in range(len(calls))[:: -1 if turn % 2 else 1]:
            times[i, turn] = seconds(calls[i])
    return times


def row(work, values, *, unit="×", better="lower", **times):
    summary = {
        "measured": np.median(values),
        "low": np.min(values),
        "high": np.max(values),
    }
    summary |= {f"{side}_seconds": np.median(each) for side, each in times.items()}
    about = {"work": work, "unit": unit, "better": better}
    return (
        about
        | {"rounds": np.size(values)}
        | {name: f"{value:.4g}" for name, value in summary.items()}
    )


def cost(work, ours, other, cells=1):
    """Our time as a multiple of the other's; per cell, if ours had `cells` times as
    many.
    """
    return row(work, ours / other / cells, ours=ours, other=other)


def speed_up(work, ours, other):
    return row(work, other / ours, better="higher", ours=ours, other=other)


def peak_memory(reset=False):
    """The most bytes that this process has had resident, whoever allocated them.

    Linux can `reset` it.
    """
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
    if reset:
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(
        Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    )


def growth(function, path):
    """How far `function` raises the peak of memory, as a multiple of its input as
    float64.
    """
    y = np.load(path)
    step = math.ceil((y.size / 2**16) ** (1 / y.ndim))
    function(y[(slice(round(2 ** (16 / y.ndim))),) * y.ndim])  # these two load the code
    function(y[(slice(None, None, step),) * y.ndim].copy())
    before = peak_memory(reset=True)
    function(y)
    return (peak_memory() - before) / (8 * y.size)


def extra_memory(function, y):
    """`growth` in a new process, which has no freed memory to reuse."""
    function(y[(slice(2**16),) * y.ndim])  # fills the cache of compiled code
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as pool:
        np.save(path := Path(folder, "y.npy"), y)
        return pool.submit(growth, function, path).result()


def python(*words, **variables):
    subprocess.run(
        [sys.executable, *words],
        env=os.environ | variables,
        check=True,
        capture_output=True,
    )


def dcart_part(rounds):
    y = picture(4096)
    ours, other = race(5 * rounds, partial(dcart, y), y.sum)
    yield cost("dcart, 4096², rectangles only, against y.sum()", ours, other)
    others = {
        "3001 × 4099": noisy(partrec.scenario(SCENARIO, 4099)[549:-549]),
        "4096² with 10% NaN": np.where(
            np.random.default_rng(1).random(y.shape) < 0.1, np.nan, y
        ),
        "256³": noisy(partrec.random_boxes((256, 256, 256), rng=0)),
    }
    for name, z in others.items():
        times = race(3 * rounds, partial(dcart, z), partial(dcart, y))
        yield cost(
            f"dcart, {name}, time per cell against 4096²", *times, z.size / y.size
        )


def blur_part(rounds):
    y = picture(4096)
    times = race(2 * rounds, partial(dcart_labels, y), partial(gaussian_filter, y, 2))
    yield cost("dcart with labels, 4096², against gaussian_filter(y, 2)", *times)
    yield row(
        "dcart with labels, 4096², peak memory beyond the input",
        extra_memory(dcart_labels, y),
    )


def path_part(rounds):
    y, lams = picture(2048), np.geomspace(5, 50, 15)
    times = race(
        2 * rounds,
        lambda: [p.rectangles for p in partrec.dcart_path(y, lams, workers=WORKERS)],
        lambda: [partrec.dcart(y, lam, workers=WORKERS).rectangles for lam in lams],
    )
    yield speed_up("dcart_path, 2048², 15 penalties, speed-up over 15 calls", *times)


def threads_part(rounds):
    times = race(
        5 * rounds, *(partial(dcart, picture(4096), workers) for workers in (2, 1))
    )
    yield speed_up("dcart, 4096², speed-up of two workers over one", *times)


def against_otsu(name, y, rounds, channel_axis=None, calibration=None):
    """The cost of `recover`. Its rival sees the mean of any channels."""

    def rival():
        return blur_and_otsu(y if channel_axis is None else y.mean(channel_axis))

    times = race(rounds, partial(recover, y, channel_axis, calibration), rival)
    return cost(f"recover, {name}, against blur and Otsu", *times)


def folder_part(folder, rounds):
    """Each picture of a folder, tiled to 2048² if it is an image, and otherwise to two
    million cells.
    """
    for each in read_folder(folder):
        d = each.truth.ndim
        shape = (round(2 ** ((22 if d == 2 else 21) / d)),) * d
        name = f"{each.name} tiled to {' × '.join(map(str, shape))}"
        yield against_otsu(name, repeated(each.y, shape), rounds, each.channel_axis)


def real_part(rounds):
    pictures = {
        "nuclei tiled to 2048²": tiled("nuclei2d", (2048, 2048)),
        "HeLa nuclei tiled to 2048²": tiled("hela_a", (2048, 2048)),
        "nuclei tiled to 80 × 160²": tiled("nuclei3d", (80, 160, 160)),
        "Scenario 2, 1024²": noisy(partrec.scenario(2, 1024)),
    }
    for name, y in pictures.items():
        yield against_otsu(name, y, 2 * rounds)
    farmland = tiled("pines_a", (1024, 1024))
    yield against_otsu("farmland in five bands tiled to 1024²", farmland, rounds, -1)
    nuclei = pictures["nuclei tiled to 2048²"]
    dim = noisy(nuclei / (2 * nuclei.std()))
    name = "nuclei tiled to 2048² in noise of twice their spread"
    yield against_otsu(name, dim, rounds)


def frames_part(rounds):
    """Frames of an ordinary size: each alone, and under the calibration of another."""
    nuclei = tiled("nuclei2d", (512, 512))
    earlier, later = (each.y for each in packaged(["hela"]))
    for name, y, other in [
        ("nuclei, 512²", nuclei, nuclei[:256]),
        ("HeLa nuclei, 400²", later, earlier),
    ]:
        yield against_otsu(name, y, 4 * rounds)
        calibration = partrec.calibrate(other)
        yield against_otsu(f"{name}, calibrated", y, 4 * rounds, None, calibration)


def recut_part(rounds):
    y, times = tiled("nuclei2d", (2048, 2048)), np.empty((3, rounds))
    recover(y)
    for turn in range(rounds):
        marks = [time.perf_counter()]
        for factor in None, 2, 1 / 2:
            if factor is None:
                fit = cut = partrec.recover(y, workers=WORKERS)
            else:
                cut = fit.recut(factor * fit.min_contrast)
            np.asarray(cut.labels)
            marks.append(time.perf_counter())
        times[:, turn] = np.diff(marks)
    for name, ours in ("the first", times[1]), ("a later", times[2]):
        yield cost(
            f"{name} recut, nuclei tiled to 2048², against the fit", ours, times[0]
        )


def objects(p, y):
    return partrec.objects(p, y, workers=WORKERS).labels


def objects_growth(path):
    """How far `objects` raises the peak of memory, as a multiple of its input as
    float64. The regions come from a file, so that their fit leaves no memory to reuse.
    """
    y, p = np.load(path / "y.npy"), partrec.Partition.load(path / "p.npz")
    objects(partrec.recover(y[:256, :256]), y[:256, :256])  # loads the code
    before = peak_memory(reset=True)
    objects(p, y)
    return (peak_memory() - before) / (8 * y.size)


def objects_memory(p, y):
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as pool:
        np.save(Path(folder, "y.npy"), y)
        p.save(Path(folder, "p.npz"))
        return pool.submit(objects_growth, Path(folder)).result()


def objects_part(rounds):
    """The rival is given the mask, and finds its peaks as scikit-image's gallery does."""
    small, large = (tiled("nuclei2d", (n, n)) for n in (1024, 3240))
    few, many = (partial(objects, partrec.recover(y), y) for y in (small, large))
    mask = few() > 0

    def watershed():
        depth, seeds = distance_transform_edt(mask), np.zeros(mask.shape, bool)
        seeds[*feature.peak_local_max(depth, min_distance=3).T] = True
        return segmentation.watershed(-depth, measure.label(seeds), mask=mask)

    ours, other = race(3 * rounds, few, watershed)
    yield cost(
        "objects, nuclei tiled to 1024², against a watershed on the distance",
        ours,
        other,
    )
    times = race(rounds, many, few)
    yield cost(
        "objects, 3240², time per cell against 1024²", *times, large.size / small.size
    )
    memory = objects_memory(*many.args), objects_memory(*few.args)
    yield row("objects, 3240², memory per cell against 1024²", memory[0] / memory[1])
    for side, extra in zip((3240, 1024), memory, strict=True):
        yield row(f"objects, {side}², peak memory beyond the input", extra)


def intervals_part(rounds):
    for name, make in (
        ("two discs", picture),
        ("nuclei", lambda n: tiled("nuclei2d", (n, n))),
    ):
        small, large = make(1024), make(3240)
        few, many = (
            partial(partrec.region_table, partrec.recover(y), y, intervals=True)
            for y in (small, large)
        )
        ours, fit = race(rounds, few, partial(recover, small))
        yield cost(f"a table with intervals, {name}, 1024², against the fit", ours, fit)
        yield cost(
            f"a table with intervals, {name}, 3240², time per cell against 1024²",
            *race(1, many, few),
            large.size / small.size,
        )


def marks_part(rounds):
    """Through the explorer, so that a stroke's time includes drawing its layers."""
    (whole,) = packaged(["nuclei2d"])
    y, truth = (repeated(x, (1024, 1024)) for x in (whole.y, 1 + (whole.truth > 0)))
    dabs, rng = np.zeros((2, *y.shape), int), np.random.default_rng(0)
    for count, (a, b) in enumerate(rng.integers(0, 1018, (21, 2))):
        dabs[count // 20 :, a : a + 6, b : b + 6] = truth[a : a + 6, b : b + 6]
    widget, turns = partrec.explore(y, marks=dabs[0]), itertools.cycle(dabs[::-1])

    def stroke():
        widget.marks = next(turns)

    def fit():
        return partrec.recover(y, marks=dabs[0]).class_map

    first, *times = race(3 * rounds, fit, stroke, partial(recover, y))
    yield cost(
        "a further stroke, nuclei tiled to 1024², against the fit", times[0], first
    )
    yield cost(
        "recover with marks, nuclei tiled to 1024², against the fit", first, times[1]
    )


def peer_part(rounds):
    pictures = {
        "nuclei tiled to 1024²": tiled("nuclei2d", (1024, 1024)),
        "Scenario 2, 1024²": noisy(partrec.scenario(2, 1024)),
        "Scenario 2, 128²": noisy(partrec.scenario(2)),
    }
    for name, y in pictures.items():
        calls = (partial(method, y) for method in (recover, felzenszwalb, opencv))
        ours, *others = race(rounds * (1 + 3 * (len(y) == 128)), *calls)
        for peer, other in zip(("felzenszwalb", "OpenCV"), others, strict=True):
            yield cost(f"recover, {name}, against {peer}", ours, other)


def series_part(rounds):
    from ruptures import KernelCPD

    def pelt(y):
        return KernelCPD("linear").fit(y).predict(pen=2 * math.log(len(y)))

    few = [noisy(np.repeat(np.resize([0.0, 2], k), 1000 // k)) for k in (2, 10)]
    names = "1,000 points with one change", "1,000 with nine", "100,000 points"
    for name, y in zip(names, [*few, steps(100_000)], strict=True):
        times = race(3 * rounds, partial(recover, y), partial(pelt, y))
        yield cost(f"recover, a series of {name}, against ruptures", *times)


def growth_part(rounds):
    pairs = {
        "Scenario 5 at 4096²": ("1024²", picture(4096), picture(1024)),
        "nuclei tiled to 3240²": (
            "1024²",
            *(tiled("nuclei2d", (n, n)) for n in (3240, 1024)),
        ),
        "a series of 10⁷": ("10⁶", steps(10**7), steps(10**6)),
    }
    for name, (other, large, small) in pairs.items():
        memory = extra_memory(recover, large), extra_memory(recover, small)
        times = race(
            rounds, partial(recover, large), partial(recover, small), warm=False
        )
        work = f"recover, {name}, {{}} per cell against {other}"
        yield cost(work.format("time"), *times, cells=large.size / small.size)
        yield row(work.format("memory"), memory[0] / memory[1])
        for size, extra in zip(
            (name, name.rsplit(" ", 1)[0] + " " + other), memory, strict=True
        ):
            yield row(f"recover, {size}, peak memory beyond the input", extra)


def memory_part(_):
    cells = partrec.random_mosaic((1024, 1024), 625, kind="voronoi", rng=0)
    blobs = gaussian_filter(partrec.random_blobs((1024, 1024), 8, rng=0), 2)
    counts = 30 * partrec.scenario(2, 1024) + 33
    pictures = {
        "HeLa nuclei tiled to 1024²": tiled("hela_a", (1024, 1024)),
        "nuclei tiled to 80 × 160²": tiled("nuclei3d", (80, 160, 160)),
        "blurred blobs, 1024²": noisy(10 * blobs),
        "625 Voronoi cells, 1024²": noisy(cells),
        "Poisson counts, 1024²": np.random.default_rng(0).poisson(counts),
        "random boxes, 128³": noisy(partrec.random_boxes((128, 128, 128), rng=0)),
    }
    for name, y in pictures.items():
        work = f"recover, {name}, peak memory beyond the input"
        yield row(work, extra_memory(recover, y))


def crowds_part(rounds):
    for kind, name in [("boxes", "boxes"), ("voronoi", "Voronoi cells")]:
        sizes = [(4096, 10_000), (1024, 12), (1024, 625)]
        data = [
            noisy(partrec.random_mosaic((n, n), count, kind=kind, rng=0))
            for n, count in sizes
        ]
        recover(data[-1])
        crowd, few, as_dense = race(
            rounds, *(partial(recover, y) for y in data), warm=False
        )
        work = f"recover, 4096² of 10,000 {name}, time per cell against 1024²"
        yield cost(f"{work} of 12", crowd, few, cells=16)
        yield cost(f"{work} of 625 (as dense)", crowd, as_dense, cells=16)


def text_part(rounds):
    """pandas 3.1 reads ISO dates as it splits the lines, and other dates afterwards."""
    days = pd.date_range("2020", periods=300_000, freq="min", name="date")
    flow = pd.Series(steps(len(days)).round(4), days, name="flow")
    dialects = {
        "day first": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
        "ISO dates": {},
    }
    for name, dialect in dialects.items():
        with tempfile.TemporaryDirectory() as folder:
            flow.to_csv(path := Path(folder, "flow.csv"), **dialect)
            times = race(
                2 * rounds,
                partial(partrec.read, path, coords=True),
                partial(pd.read_csv, path, parse_dates=["date"], **dialect),
            )
        work = f"read, a CSV of 300,000 rows, {name}, against pandas told its dialect"
        yield cost(work, *times)


def start_part(rounds):
    with tempfile.TemporaryDirectory() as folder:
        words = "-m", "partrec.cli", "demo", "--plot", Path(folder, "demo.png")
        demo = partial(python, *words, NUMBA_CACHE_DIR=folder)
        first = seconds(demo, least=0)
        importing, second = race(
            2 * rounds, partial(python, "-c", "import partrec"), demo, warm=False
        )
    yield row("import partrec, with Python's own start", importing, unit=" s")
    yield row("the first partrec demo, with compilation", first, unit=" s")
    yield row("a later partrec demo", second, unit=" s")


PARTS = {
    "real": real_part,
    "frames": frames_part,
    "recut": recut_part,
    "marks": marks_part,
    "objects": objects_part,
    "intervals": intervals_part,
    "peer": peer_part,
    "series": series_part,
    "growth": growth_part,
    "memory": memory_part,
    "crowds": crowds_part,
    "dcart": dcart_part,
    "blur": blur_part,
    "path": path_part,
    "threads": threads_part,
    "text": text_part,
    "start": start_part,
}


def show(result):
    print(
        f"{result['work']:87}{float(result['measured']):>8.3g}{result['unit']}",
        flush=True,
    )


def machine(*packages):
    """The hardware, and the versions of partrec, of what it stands on and of
    `packages`.
    """
    versions = {
        name: metadata.version(name) for name in ("numpy", "scipy", "numba", *packages)
    }
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return {
        "hardware": f"{processor()}, {worker_count(None)} cores, {memory:.0f} GiB, "
        f"{platform.system()}",
        "versions": {
            "python": platform.python_version(),
            "partrec": partrec.__version__,
            **versions,
        },
    }


def save(path, fresh, run):
    """Replace the parts that `run` measured with their `fresh` rows, and return the
    rows that were kept.
    """
    saved, runs = results.load(path, COLUMNS)
    name = str(max(map(int, runs), default=0) + 1)
    kept = [old for old in saved if old["part"] in PARTS.keys() - run["parts"]]
    rows = sorted(
        kept + [new | {"run": name} for new in fresh],
        key=lambda r: list(PARTS).index(r["part"]),
    )
    runs = {k: v for k, v in runs.items() if any(old["run"] == k for old in kept)} | {
        name: run
    }
    results.write(path, rows, runs, COLUMNS)
    return kept


def main():
    parser, parts = argparse.ArgumentParser(description=__doc__), list(PARTS)
    add = parser.add_argument
    add(
        "--only",
        nargs="+",
        choices=parts,
        default=parts,
        metavar="PART",
        help=", ".join(parts),
    )
    add(
        "--rounds",
        type=positive(int),
        default=2,
        help="of the slowest rows; quick ones get more (default: 2)",
    )
    add(
        "--out",
        type=Path,
        default=OUT.with_stem("speed"),
        metavar="FILE.csv",
        help="default: in nbs/results/",
    )
    add(
        "--folder",
        type=Path,
        help="only race blur and Otsu on large tilings of this folder's .npz files, "
        f"which hold {FORMAT}; nothing is saved",
    )
    args = parser.parse_args()
    os.environ["PARTREC_PROGRESS"] = "0"
    if args.folder:
        for result in folder_part(args.folder, args.rounds):
            show(result)
        return
    if args.out.suffix != ".csv":
        parser.error(f"--out is {args.out}: give a name that ends in .csv")
    try:
        run = machine("scikit-image", "opencv-contrib-python-headless")
        args.out.parent.mkdir(parents=True, exist_ok=True)
        results.load(args.out, COLUMNS)
    except metadata.PackageNotFoundError as error:
        parser.error(
            f'{error.name} is missing: run `make bench`, or pip install -e ".[bench]"'
        )
    except (OSError, ValueError) as error:
        parser.error(
            f"cannot add to {args.out} ({error}): remove it, or give another --out"
        )

    start, fresh, chosen = (
        time.perf_counter(),
        [],
        [part for part in PARTS if part in args.only],
    )
    print(run["hardware"])
    for part in chosen:
        for result in PARTS[part](args.rounds):
            fresh.append(result | {"part": part})
            show(result)
    run |= {
        "parts": chosen,
        "seconds": round(time.perf_counter() - start),
        "workers": WORKERS,
    }
    run |= {
        "scenario": SCENARIO,
        "sigma": SIGMA,
        "lam": LAM,
        "felzenszwalb": FELZENSZWALB,
        "opencv": OPENCV,
    }
    kept = save(args.out, fresh, run)
    print(
        f"\nMeasured {len(fresh)} rows in {run['seconds']} s and kept {len(kept)}: "
        f"{args.out}"
    )


if __name__ == "__main__":
    try:
        main()
    except DataError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted: the saved results are as they were.")
