"""partrec as a guest in a process: threads, forks, read-only installs, progress and
Ctrl-C.
"""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from textwrap import dedent

import pytest

import partrec

posix = pytest.mark.skipif(
    os.name != "posix", reason="needs fork, signals or a pseudo-terminal"
)

PRELUDE = """
import numpy as np
import partrec

def noisy(side, k=1):
    return partrec.simulate(partrec.scenario(k, side), 0.5, rng=k)

def before_each_job(stage, hook):
    "Call `hook(number of jobs)` ahead of each job of one stage of the work."
    from partrec._core.lattice import Lattice

    original = Lattice.map

    def hooked(self, function, jobs, workers):
        if f"<function {stage} " not in repr(function):  # which shows through partials
            return original(self, function, jobs, workers)

        def job(lattice, item):
            hook(len(jobs))
            return function(lattice, item)

        return original(self, job, jobs, workers)

    Lattice.map = hooked
"""


def python(script, prelude=PRELUDE):
    return [sys.executable, "-c", prelude + dedent(script)]


def run(command, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=900, **options
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_import_loads_nothing_heavy():
    loaded = run(python("import sys, partrec; print(*sys.modules)", prelude="")).split()
    heavy = {
        "numpy",
        "numba",
        "llvmlite",
        "scipy",
        "matplotlib",
        "PIL",
        "ipywidgets",
        "tqdm",
        "dask",
        "zarr",
    }
    assert "partrec" in loaded and not heavy & set(loaded)


def test_cached_kernels_need_no_compiler():
    script = """
    import sys
    for method in partrec.recover, lambda y: partrec.tv_partition(y, 1):
        print(method(noisy(32)).n_regions)
    print("numba.np.arraymath" in sys.modules)
    """
    *first, _ = run(python(script)).split()
    assert run(python(script)).split() == [*first, "False"]


def test_every_kernel_of_a_second_run_comes_from_the_cache():
    script = """
    import gc
    from numba.extending import is_jitted
    partrec.dcart(noisy(32))
    stats = [k.stats for k in gc.get_objects() if is_jitted(k)]
    print(any(s.cache_hits for s in stats), any(s.cache_misses for s in stats))
    """
    run(python(script))
    assert run(python(script)).split() == ["True", "False"]


def test_threads_agree_with_serial_calls():
    """The threads go first, so they also race to import the modules and load the
    kernels.
    """
    script = """
        import threading
        from concurrent.futures import ThreadPoolExecutor

        calls = [(name, noisy(800, k)) for k in (2, 4) for name in ("dcart", "two_step", "recover")]
        together = threading.Barrier(len(calls))

        def call(name, y):
            together.wait()
            return getattr(partrec, name)(y, workers=2).fitted

        with ThreadPoolExecutor(len(calls)) as pool:
            rounds = [list(pool.map(call, *zip(*calls))) for _ in range(3)]
        for (name, y), *fits in zip(calls, *rounds):
            serial = getattr(partrec, name)(y, workers=1).fitted
            assert all(np.array_equal(fit, serial) for fit in fits), name
    """
    run(python(script))


@posix
def test_call_in_a_forked_child():
    script = """
        import multiprocessing
        import dask.array as da

        def labels():
            lazy = partrec.dcart(da.from_array(noisy(1024))).labels.compute()
            return [lazy, *(f(noisy(1024), workers=2).labels for f in (partrec.dcart, partrec.recover))]

        here = labels()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert np.array_equal(pool.apply_async(labels).get(600), here)
        assert np.array_equal(labels(), here)
    """
    run(python(script))


def test_install_with_nowhere_to_write(tmp_path):
    """Permissions do not bind root, so a file stands wherever a cache would need a
    folder.
    """
    install, home = tmp_path / "partrec", tmp_path / "home"
    shutil.copytree(
        Path(partrec.__file__).parent,
        install,
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for package in list(install.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    home.touch()
    places = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"], str(home)
    )
    before = set(tmp_path.rglob("*"))
    script = """
        print(partrec.__file__)
        from partrec._cli.arguments import compiling

        with compiling(helped=True):
            print(partrec.dcart([0.0, 0.0, 5.0, 5.0], 1).labels)
    """
    shown = run(
        python(script),
        cwd=tmp_path,
        env=os.environ | places | {"PYTHONPATH": str(tmp_path)},
    )
    place, notice, labels = shown.splitlines()
    assert (place, labels) == (str(install / "__init__.py"), "[1 1 2 2]")
    assert "set NUMBA_CACHE_DIR" in notice and "later runs reuse" not in notice
    assert set(tmp_path.rglob("*")) == before


LONG_JOB = """
    import time

    before_each_job("_solve_tile", lambda jobs: time.sleep(5 / jobs))
    partrec.dcart(noisy(2048), 10, workers=1)
"""


def on_a_terminal(command):
    """What `command` writes to its standard error, when that is a terminal."""
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    shown = b""
    with (
        subprocess.Popen(command, stderr=terminal) as child,
        open(screen, "rb", 0) as file,
    ):
        os.close(terminal)
        with suppress(OSError):  # how Linux says that the other end has closed
            while text := file.read(4096):
                shown += text
        assert child.wait() == 0, shown
    return shown.decode()


@posix
def test_progress_shows_only_for_a_long_job_on_a_terminal(monkeypatch):
    monkeypatch.delenv("PARTREC_PROGRESS", raising=False)
    shown = on_a_terminal(python(LONG_JOB))
    assert "partrec:" in shown and "%|" in shown
    assert on_a_terminal(python("partrec.dcart(noisy(64), 10)")) == ""
    run(python(LONG_JOB))


@posix
@pytest.mark.parametrize(
    ("name", "stage", "workers"),
    [
        ("dcart", "_solve_tile", 1),
        ("dcart", "_solve_tile", 2),
        ("recover", "refine_window", 2),
    ],
)
def test_ctrl_c_leaves_the_work_undone(name, stage, workers):
    """The fourth job waits for the signal, so it comes midway however fast the machine
    is.
    """
    script = f"""
        import atexit, itertools, signal, threading

        numbers, totals, signalled = itertools.count(1), set(), threading.Event()

        def interrupt(*details):
            signalled.set()
            signal.default_int_handler(*details)

        def hold(jobs):
            totals.add(jobs)
            if (number := next(numbers)) == 4:
                print("under way", flush=True)
            if number >= 4:
                signalled.wait(600)

        signal.signal(signal.SIGINT, interrupt)
        atexit.register(lambda: print(next(numbers) - 1, *totals))  # once every thread has ended
        before_each_job({stage!r}, hold)
        partrec.{name}(noisy(4096), workers={workers})
    """
    with subprocess.Popen(
        python(script), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "under way\n", child.stderr.read()
            child.send_signal(signal.SIGINT)
            counts, errors = child.communicate(timeout=300)
        finally:
            child.kill()
    begun, total = map(int, counts.split())
    assert (
        child.returncode == -signal.SIGINT
        and errors.splitlines()[-1] == "KeyboardInterrupt"
    )
    assert 4 <= begun <= total / 2
