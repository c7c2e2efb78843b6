"""The time for one inner point under each process beside what the vector units allow, and the code on ARM.

python -m pipelines.kernel

NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma before that command gives the times with AVX2 alone.
"""

from __future__ import annotations

import math
import re
import time
import timeit
from collections.abc import Callable
from typing import Any
from unittest import mock

import llvmlite.binding as llvm
import numba
import numpy as np

from jddist.methods.one_step import kernels
from jddist.methods.one_step.feature_kernels import EXTREME, SUM
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.valuers import FittedDate, Origin
from jddist.methods.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES, aligned, load, sqrt, store
from jddist.numerics.value_function import ValueFunction
from pipelines.measuring import table
from pipelines.references import case

_CASES = {
    "kou-put": "Levy",
    "bcj2019-sym-d5-s100": "Levy",
    "desk-max-call-7": "Levy",
    "desk-basket-put-30": "Levy",
    "memory-autocall-2": "Levy, a note",
    "bermudan-asian": "Levy, a script",
    "heston-yearly-dates": "Heston",
    "bates-callable-3": "Heston, a note",
    "skew-autocall": "local, a note",
    "three-year-autocall-3": "local, a note",
}
_PATHS, _POINTS, _UNITS, _SHARE, _STEPS = 1024, 256, 16, 4, 48
_REPEATS, _TURNS = 7, 20_000
# The multiplications in an exponential and in a logarithm, with their scaling.
_EXP, _LOG = 7, 9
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


class Point:
    """A case's inner points, on a middle date and those that share its noise, with made-up functions."""

    def __init__(self, name: str) -> None:
        problem, rng = Problem(case(name).scenario), np.random.default_rng(0)
        self.problem = problem = problem.refined(problem.resolution._replace(steps=_STEPS))
        self._valuer, timeline = resolve_valuer(problem), problem.timeline
        features, pooling = self._valuer.features_for(_UNITS), self._valuer.pooling_for(_UNITS)
        inner, outer = (
            rng.normal(size=(_UNITS, features + 1)),
            rng.random((timeline.outputs, _UNITS + features + 1)),
        )
        functions = [ValueFunction(np.ones(features), inner, outer, pooling)] * timeline.flag_states
        self.period = problem.periods[(problem.dates - 1) // 2]
        dates = (FittedDate.of(problem, date, functions) for date in range(1, problem.dates))
        self._dates = [d for d in dates if self._valuer.law(d.period) == self._valuer.law(self.period)][
            :GROUP
        ]
        self._origin = Origin(problem.process.start(_PATHS), timeline.today(_PATHS), np.zeros((1, _PATHS)))

    def run(self, kernel: Callable[..., None]) -> None:
        """With a stand-in for the kernel that values the points."""
        with mock.patch.object(kernels, "add_changes", kernel):
            origins = [self._origin] * len(self._dates)
            self._valuer.means(np.random.default_rng(0), origins, self._dates, _POINTS, _SHARE)

    def arguments(self) -> tuple[Any, ...]:
        self.run(seen := mock.Mock())
        return tuple(seen.call_args.args)

    def nanoseconds(self) -> np.ndarray:
        """For making a point, and for valuing it."""
        kernel, valuing, points = kernels.add_changes, 0.0, 0

        def timed(*given: Any) -> None:
            nonlocal valuing, points
            started = time.thread_time()
            kernel(*given)
            valuing, points = valuing + time.thread_time() - started, points + len(given[3][0]) * given[3][1]

        started = time.thread_time()
        self.run(timed)
        return np.array([time.thread_time() - started - valuing, valuing]) / (points * LANES) * 1e9

    def multiplications(self) -> int:
        """Those of the main features and of the value function. The contract's own are left out."""
        (family, *_), _, _, _, (tables, inner, *_), *_ = self.arguments()
        inputs, features, pools = tables.shape[2], inner.shape[2] - 1, len(self._valuer.pooling_for(_UNITS))
        pooled = inputs * (_EXP + 2) + pools * (1.5 * inputs + _LOG + _EXP) + _EXP
        own = pooled if family == EXTREME else 6 * inputs if family == SUM else inputs + _EXP
        return round(own + features + _UNITS * (features + 2))


@numba.njit
def _multiply_adds(room: np.ndarray) -> None:
    """Three chains fit in AVX2's registers. AVX-512 needs the six below to keep its units full."""
    a, b, c = load(room, 0), load(room, LANES), load(room, 2 * LANES)
    for _ in range(_TURNS):
        a, b, c = a * 0.5 + 0.5, b * 0.5 + 0.5, c * 0.5 + 0.5
    store(room, 0, a + b + c)


@numba.njit
def _more_multiply_adds(room: np.ndarray) -> None:
    a, b, c = load(room, 0), load(room, LANES), load(room, 2 * LANES)
    d, e, f = a + a, b + b, c + c
    for _ in range(_TURNS):
        a, b, c, d, e, f = (
            a * 0.5 + 0.5,
            b * 0.5 + 0.5,
            c * 0.5 + 0.5,
            d * 0.5 + 0.5,
            e * 0.5 + 0.5,
            f * 0.5 + 0.5,
        )
    store(room, 0, a + b + c + d + e + f)


@numba.njit
def _roots(room: np.ndarray) -> None:
    a, b, c = load(room, 0), load(room, LANES), load(room, 2 * LANES)
    for _ in range(_TURNS):
        a, b, c = sqrt(a + 1.0), sqrt(b + 1.0), sqrt(c + 1.0)
    store(room, 0, a + b + c)


def _rate(loop: Any, chains: int) -> float:
    """Operations a nanosecond."""
    room = aligned(3 * LANES)
    room[:] = 1
    return chains * LANES * _TURNS / min(timeit.repeat(lambda: loop(room), number=1, repeat=200)) / 1e9


def times() -> None:
    """The least time is that of the multiplications or of the roots, in a loop of nothing else."""
    multiplying, rooting = max(_rate(_multiply_adds, 3), _rate(_more_multiply_adds, 6)), _rate(_roots, 3)
    rows = []
    for name, kind in _CASES.items():
        point = Point(name)
        making, valuing = np.min([point.nanoseconds() for _ in range(_REPEATS)], axis=0)
        least, process = max(point.multiplications() / multiplying, _UNITS / rooting), point.problem.process
        steps = point.problem.assets * math.ceil(process.steps_a_year(point.period) * point.period.years)
        figures = [f"{figure:.1f}" for figure in (valuing, least, valuing / least, making)]
        step = [f"{making / steps:.2f}", f"{making / steps * multiplying:.0f}"] if process.walks else ["", ""]
        rows.append([name, kind, *figures, *step])
    header = [
        "case",
        "process",
        "valuing",
        "the least",
        "ratio",
        "making",
        "a step of one asset",
        "in multiply-adds",
    ]
    rates = f"The vector units do {multiplying:.0f} float32 multiply-adds a ns, or {rooting:.1f} square roots"
    table(f"Nanoseconds for an inner point, with {_UNITS} units. {rates}", header, rows)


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
    types = tuple(map(numba.typeof, Point("desk-min-put-5").arguments()))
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
