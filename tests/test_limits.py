"""Limits on memory and cores, and the cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import partrec
from partrec._core import runtime
from partrec._core.runtime import lean_kernel

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
GB = 10**9
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "250000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu,cpuacct/job/step/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": f"{GB}\n",
    "sys/fs/cgroup/memory/job/memory.stat": f"rss 1\ntotal_cache {GB}\ntotal_rss {9 * GB // 10}\n",
}
VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/cpu.max": "250000 100000\n",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "sys/fs/cgroup/job/memory.max": "max\n",
    "sys/fs/cgroup/job/step/memory.max": f"{GB}\n",
    "sys/fs/cgroup/job/step/memory.stat": f"anon {9 * GB // 10}\nfile {GB}\nanon_thp 5000000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_control_groups(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(runtime, "_ROOT", tmp_path)
    monkeypatch.setattr(runtime, "_cpu_quota", runtime._cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert runtime.usable_cores() == 3
    with pytest.raises(
        ValueError, match="0.10 GB is available within the limit of this container"
    ):
        runtime.check_memory("It", GB // 5)


@linux
@pytest.mark.parametrize(
    ("kind", "use", "flag"), [("AS", "vms", "-v"), ("DATA", "data", "-d")]
)
@pytest.mark.parametrize("member", ["labels", "pieces", "header"])
def test_ulimit_binds_read_and_load(kind, use, flag, member, tmp_path):
    """The file only claims its size, so nothing but the claim can have been read."""
    with (
        zipfile.ZipFile(path := tmp_path / "p.npz", "w") as archive,
        archive.open(f"{member}.npy", "w") as f,
    ):
        np.lib.format.write_array_header_1_0(
            f, {"descr": "u1", "fortran_order": False, "shape": (GB,)}
        )
    readers, process, kind = (
        (partrec.read, partrec.Partition.load),
        psutil.Process(),
        f"RLIMIT_{kind}",
    )
    before = process.rlimit(getattr(psutil, kind))
    process.rlimit(
        getattr(psutil, kind),
        (getattr(process.memory_info(), use) + GB // 4, before[1]),
    )
    try:
        for read in readers:
            with pytest.raises(
                ValueError, match=f"p.npz: .* would need .* under ulimit {flag}"
            ):
                read(path)
    finally:
        process.rlimit(getattr(psutil, kind), before)


@pytest.fixture
def run(tmp_path):
    """Runs a kernel, which reaches another through a third, on a copy of the runtime
    that can be edited.
    """
    (core := tmp_path / "partrec/_core").mkdir(parents=True)
    (core.parent / "__init__.py").touch()
    for name in ("runtime.py", "types.py"):
        shutil.copy(Path(runtime.__file__).with_name(name), core)
    for name, head, kind, value in [
        ("inner", "", "inlined", "1 / x"),
        ("middle", "from inner import inner", "inlined", "inner(x)"),
        ("outer", "from middle import middle", "kernel", "middle(x) / x"),
    ]:
        source = (
            f"from partrec._core.runtime import *\n{head}\n@{kind}\ndef {name}(x): "
            f"return {value}"
        )
        (tmp_path / f"{name}.py").write_text(source)

    def run(first=""):
        script = (
            f"from outer import outer\n{first}\nprint(outer(0.0), "
            "len(outer.stats.cache_hits))"
        )
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", script]
        done = subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True
        )
        return done.stdout + done.stderr

    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@linux
def test_the_cache_neither_stops_a_fit_nor_serves_stale_code(run, tmp_path):
    said = run(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    )
    assert said.startswith("inf 0\n") and "Set NUMBA_CACHE_DIR" in said
    assert (run(), run()) == ("inf 0\n", "inf 1\n")
    for entry in tmp_path.rglob("*.nbc"):
        os.truncate(entry, 100)
    assert run() == "inf 0\n"
    edit(tmp_path / "inner.py", "1 / x", "-1 / x")
    assert run() == "-inf 0\n"
    edit(
        tmp_path / "partrec/_core/runtime.py",
        '"error_model": "numpy"',
        '"error_model": "python"',
    )
    assert "ZeroDivisionError" in run()


def test_the_cache_serves_no_code_for_other_types(run, tmp_path):
    """Two processes that compile at once can give their code the same number."""
    run("outer(1)")
    whole, real = sorted(tmp_path.rglob("*.nbc"))
    real.write_bytes(whole.read_bytes())
    assert run("print(outer(0.5))") == "4.0\ninf 0\n"


def test_a_lean_kernel_has_no_runtime():
    """numba's option for this is private, and could come to be ignored."""
    with pytest.raises(Exception, match="NRT required but not enabled"):
        lean_kernel(lambda n: [n])(1)
