"""The processor that kernels are compiled for."""

import os
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm

from sdeint_cli.errors import RunError


@dataclass(frozen=True)
class Target:
    cpu: str
    features: str
    width: int  # doubles in one vector register
    has_fma: bool


_OLDER = {
    "sse2": Target(cpu="x86-64", features="", width=2, has_fma=False),
    "avx2": Target(cpu="x86-64-v3", features="", width=4, has_fma=True),
}


@cache
def target() -> Target:
    """This CPU, or the older x86 that SDEINT_CLI_CPU names."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    found = llvm.get_host_cpu_features()
    if chosen := os.environ.get("SDEINT_CLI_CPU"):
        if chosen not in _OLDER or not found.get(chosen):
            raise RunError("SDEINT_CLI_CPU must be sse2 or avx2, and this CPU must support it.")
        return _OLDER[chosen]
    is_x86 = llvm.get_process_triple().startswith("x86")
    return Target(
        cpu=llvm.get_host_cpu_name(),
        features=found.flatten(),
        width=8 if found.get("avx512f") else 4 if found.get("avx") else 2,
        has_fma=found.get("fma", False) or not is_x86,
    )
