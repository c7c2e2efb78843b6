"""The one-step kernel's time for one inner point beside what the vector units allow, and its code on ARM.

python -m pipelines.kernel
"""

from __future__ import annotations

import re
import timeit
from collections.abc import Callable
from typing import Any
from unittest import mock

import llvmlite.binding as llvm
import numba
import numpy as np

from jddist.methods.one_step import kernels
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.valuers import FittedDate, Origin
from jddist.methods.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES
from jddist.numerics.value_function import ValueFunction
from jddist.runtime.process import one_blas_thread
from pipelines.measuring import table
from pipelines.references import case

_CASES = ("kou-put", "bcj2019-sym-d5-s100", "desk-min-put-5", "desk-min-put-10", "desk-basket-put-30")
_PATHS, _POINTS, _UNITS = 256, 512, 16
_MATRIX = 1024  # rows, enough for BLAS to reach its peak
# For each processor: its float32 arithmetic on the widest registers, and that on single numbers.
_X86 = r"\bv(?:fn?madd\d*|mul|sqrt)"
_PROCESSORS = {
    "AVX2": ("x86_64-linux-gnu", "haswell", _X86 + r"ps\s.*%ymm", _X86 + r"ss\b"),
    "AVX-512": ("x86_64-linux-gnu", "znver4", _X86 + r"ps\s.*%zmm", _X86 + r"ss\b"),
    "ARM": (
        "aarch64-linux-gnu",
        "neoverse-n1",
        r"\bf(?:mla|mul|sqrt)\sv\d+\.4s",
        r"\bf(?:madd|mul|sqrt)\ss\d",
    ),
}


def kernel_arguments(name: str) -> tuple[Any, ...]:
    """What a case hands the kernel, with a made-up value function."""
    problem, rng = Problem(case(name).scenario), np.random.default_rng(0)
    valuer = resolve_valuer(problem)
    features = valuer.features_for(_UNITS)
    inner, outer = rng.normal(size=(_UNITS, features + 1)), rng.random((1, _UNITS + features + 1))
    date = FittedDate.of(
        problem, 1, [ValueFunction(np.ones(features), inner, outer, valuer.pooling_for(_UNITS))]
    )
    origin = Origin(problem.process.start(_PATHS), problem.timeline.today(_PATHS), np.zeros((1, _PATHS)))
    with mock.patch.object(kernels, "add_changes") as seen:
        valuer.means(rng, [origin], [date], _POINTS, _PATHS // GROUP)
    return tuple(seen.call_args.args)


def _best_seconds(function: Callable[[], Any]) -> float:
    return min(timeit.repeat(function, number=1, repeat=30))


def _timed_point(name: str, multiply_add: float) -> list[Any]:
    given = kernel_arguments(name)
    (_, length, *_), (_, inner, *_) = given[3:5]
    seconds = _best_seconds(lambda: kernels.add_changes(*given)) / (_PATHS * length * LANES)
    return [name, inner.shape[2] - 1, f"{seconds * 1e9:.1f}", f"{seconds / multiply_add:.0f}"]


def times() -> None:
    """A matrix product keeps the vector units full, so it shows what they allow."""
    matrix = np.ones((_MATRIX, _MATRIX), np.float32)
    with one_blas_thread():
        multiply_add = _best_seconds(lambda: matrix @ matrix) / _MATRIX**3
    header = ["case", "features", "ns a point", "multiply-adds that BLAS does in that time"]
    title = f"{_UNITS} units. BLAS does {1e-9 / multiply_add:.0f} float32 multiply-adds a ns"
    table(title, header, [_timed_point(name, multiply_add) for name in _CASES])


def _assembly(code: str, triple: str, cpu: str) -> str:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, opt=2)
    # Numba's reference counting has one x86 instruction, which becomes a call.
    code = re.sub(r'"target-(cpu|features)"="[^"]*"| immarg', "", code).replace("@llvm.x86.", "@x86.")
    module = llvm.parse_assembly(code)
    module.triple, module.data_layout = triple, str(machine.target_data)
    return str(machine.emit_assembly(module))


def instructions() -> None:
    """The code is compiled for each processor, and not run."""
    types = tuple(map(numba.typeof, kernel_arguments("desk-min-put-5")))
    fresh: Any = numba.njit(kernels.add_changes.py_func, error_model="numpy")  # Cached code cannot be read.
    fresh.compile(types)
    rows = []
    for name, (triple, cpu, *patterns) in _PROCESSORS.items():
        assembly = _assembly(fresh.inspect_llvm(types), triple, cpu)
        rows.append([name, *(len(re.findall(pattern, assembly)) for pattern in patterns)])
    table(
        "Multiplications and roots in the kernel's code",
        ["processor", "on vectors", "on single numbers"],
        rows,
    )


if __name__ == "__main__":
    times()
    instructions()
