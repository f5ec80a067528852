"""What the compiler needs of the system: executable memory, an allocator and a disk."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from support import write_spec

from sdeint_cli.jit import cache

# Linux's PR_SET_MDWE: the process gives up its own right to make memory executable.
WITHOUT_EXECUTABLE_MEMORY = """
import ctypes, sys
if sys.platform != "linux" or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):
    sys.exit(77)
import sdeint_cli
from sdeint_cli.cli.main import cli
try:
    sdeint_cli.run("spec.yaml")
except sdeint_cli.RunError as error:
    print(error)
cli(["run", "spec.yaml"])
"""

PAGE_FAULTS = """
import resource, numpy as np
def faults():
    for _ in range(2):
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        for _ in range(10):
            np.ones(2**18)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
print(faults())
import sdeint_cli.jit.compiler
print(faults())
"""

FULL_DISK = """
import resource
from sdeint_cli.jit import cache
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
cache.store("small", bytes(10))
cache.store("buffered", bytes(200))
cache.store("large", bytes(100_000))
"""


def python(code, **env):
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | env)


def test_a_system_without_executable_memory_is_named():
    write_spec()
    done = python(WITHOUT_EXECUTABLE_MEMORY)
    if done.returncode == 77:
        pytest.skip("needs Linux 6.3")
    assert done.returncode == 1
    assert "no executable memory" in done.stdout
    assert done.stderr == f"error: {done.stdout}"


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="a setting of glibc")
def test_freed_arrays_are_reused_under_the_setting_of_dask():
    before, after = map(int, python(PAGE_FAULTS, MALLOC_TRIM_THRESHOLD_="65536").stdout.split())
    assert before >= 10  # one for each array, even with huge pages
    assert after < before / 10


def test_a_failed_write_leaves_nothing_in_the_cache():
    assert python(FULL_DISK, SDEINT_CLI_CACHE="cache").returncode == 0
    assert os.listdir("cache") == ["small.kernel"]


def test_a_failed_renaming_leaves_nothing_in_the_cache(monkeypatch):
    monkeypatch.setenv("SDEINT_CLI_CACHE", "cache")
    Path("cache/key.kernel").mkdir(parents=True)
    cache.store("key", b"code")
    assert os.listdir("cache") == ["key.kernel"]
