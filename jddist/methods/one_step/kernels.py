"""The one-step method's hot loop: inner points, features, value functions, the contract and the weighted sum.

It serves every process and every contract. Points come in `Tiles`, whose growth `Features.encode_moves` has
turned into inputs. A point is a path's state combined with a move, and is never written to memory.

Arrays in `dated` have a first axis `t`, with one entry for each date and state of the flags:
- `table` (t, rows, inputs) has the features' weights, in the rows that `feature_kernels` names;
- `inner` and `outer` are `ValueFunction.packed`, and `fitted` (t,) says where there is a value function;
- the last (t,) has the number of the program for a path that arrives with those flags.

`shape` is the features' family, the side of an extreme, the saturation level, and the least that going on can
be worth. `general` is None in the plain case, which then compiles without the rest. Else it has the tiles'
`Layout`, the side and the saturation level of a second set of power means (0 if there is none), the
variances' `blends`, and the number of further features. A state then has a second plane: the prices over the
spots.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from jddist.methods.one_step import interpreter as vm
from jddist.methods.one_step.feature_kernels import LEVEL, after_cash, bounded, find_features
from jddist.methods.one_step.value_kernels import first_output, later_output
from jddist.methods.one_step.variance_kernels import volatilities
from jddist.numerics.compiled import kernel, piece
from jddist.numerics.simd import LANES, any_less, item, load, short_loop, single, store, total, where_equal


@piece
def _add_variances(
    shape: Any,
    general: Any,
    start: np.ndarray,
    inputs: np.ndarray,
    first: int,
    tiles: np.ndarray,
    at: int,
    dated: Any,
    t: int,
    basis: np.ndarray,
) -> None:
    layout, _, _, blends, further = general
    if layout[0]:
        at, last = at + layout[0] * blends.shape[1] * LANES, dated[1].shape[2] - 1 - further
        volatilities(shape[0], start, inputs, first, tiles, at, dated[0][t, LEVEL], blends, basis, last)


@piece
def _add_rows(
    shape: Any,
    weight: Any,
    count: int,
    centres: np.ndarray,
    dated: Any,
    t: int,
    programs: Any,
    p: int,
    scratch: Any,
) -> None:
    """Add to each row of the sums the weighted change of the contract's value from its centre."""
    basis, sums, registers, least, latest = scratch[0], scratch[3], scratch[5], shape[3], -1
    if item(dated[3], t):
        store(registers, vm.FIRST_OUTPUT * LANES, first_output(basis, dated[1], dated[2], t, 0, least))
    else:
        store(registers, vm.FIRST_OUTPUT * LANES, 0.0)
    for row in range(len(centres)):
        short_loop()
        if dated[2].shape[1] > 1:
            store(registers, vm.OUTPUT * LANES, count + row)
        latest = vm.run_tail(programs, p, registers, dated, t, basis, least, count + row, latest)
        change = single(load(registers, item(programs[0], 5 * p + 3))) - centres[row]
        store(sums, row * LANES, load(sums, row * LANES) + weight * change)


@piece
def _add_tile(
    shape: Any,
    general: Any,
    state: np.ndarray,
    tiles: np.ndarray,
    at: int,
    weight: Any,
    date: int,
    flags: int,
    flag_states: int,
    count: int,
    centres: np.ndarray,
    dated: Any,
    programs: Any,
    scratch: Any,
    unmoved: np.ndarray,
) -> None:
    table, basis, registers, p = dated[0], scratch[0], scratch[5], item(dated[4], date + flags)
    start, inputs, first, tries = state, tiles, at, 1
    if general is not None:
        if general[0][1]:
            after_cash(shape, state, tiles, at, general[0][1], table, scratch)
            start, inputs, first = unmoved, scratch[1], 0
        if item(programs[0], 5 * p + 4) < 0:
            tries = flag_states
        else:
            flags = item(programs[0], 5 * p + 4)
    # The head needs the level, which comes with the features of the flags that most points keep.
    for tried in range(tries):
        t, share = date + (flags ^ tried), weight
        if tried:
            share = single(where_equal(load(registers, vm.FLAGS * LANES), flags ^ tried, weight, 0.0))
            if not any_less(0.0, share):
                continue
        fitted = item(dated[3], t)
        level = find_features(shape, general, start, inputs, first, table, t, fitted, scratch)
        if not tried:
            store(registers, vm.LEVEL * LANES, level)
            vm.run_head(shape, general, programs, p, state, tiles, at, registers)
        if general is not None:
            if not tried and tries > 1:
                share = single(where_equal(load(registers, vm.FLAGS * LANES), flags, weight, 0.0))
            if fitted:
                _add_variances(shape, general, start, inputs, first, tiles, at, dated, t, basis)
                further, numbers = general[4], scratch[6]
                for f in range(further):
                    short_loop()
                    feature = single(load(registers, (vm.NUMBERS + numbers + f) * LANES))
                    store(basis, (dated[1].shape[2] - 1 - further + f) * LANES, bounded(feature))
        _add_rows(shape, share, count, centres, dated, t, programs, p, scratch)


@piece
def _add_jobs(
    shape: Any,
    general: Any,
    origins: Any,
    tiles: Any,
    dated: Any,
    programs: Any,
    scratch: Any,
    unmoved: np.ndarray,
    centres: np.ndarray,
    values: np.ndarray,
) -> None:
    (states, standing, numbers, guesses), (jobs, length, moves, weights, stride), sums = (
        origins,
        tiles,
        scratch[3],
    )
    flag_states = len(dated[3]) // len(states)
    for job in range(len(jobs)):
        d, path = jobs[job, 0], jobs[job, 1]
        flags, count, state = standing[d, 0, path], standing[d, 1, path], states[d, path]
        for row in range(len(centres)):
            short_loop()
            centres[row] = guesses[d, row, path]
            store(sums, row * LANES, 0.0)
        for k in range(numbers.shape[1]):
            store(scratch[5], (vm.NUMBERS + k) * LANES, numbers[d, k, path])
        for tile in range(length):
            _add_tile(
                shape, general, state, moves, (jobs[job, 2] + tile) * stride,
                load(weights, (jobs[job, 3] + tile) * LANES), d * flag_states, flags, flag_states, count,
                centres, dated, programs, scratch, unmoved,
            )  # fmt: skip
        for row in range(len(centres)):
            short_loop()
            values[d, row, path] += total(load(sums, row * LANES))


@kernel
def add_changes(
    shape: Any,
    general: Any,
    origins: Any,
    tiles: Any,
    dated: Any,
    programs: Any,
    scratch: Any,
    unmoved: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add to `values` (dates, rows, paths) each point's weighted change of value from its path's guess.

    The weights add up to 1 on average only, which is why they are applied to that change. `origins` has the
    states (dates, paths, inputs); the flags and counts (dates, 2, paths); the numbers (dates, variables,
    paths); and the guesses, shaped like `values`. `tiles` has the first four fields of `Tiles`, with the
    moves flat, and then the size of a tile.
    """
    centres = np.empty(values.shape[1], np.float32)
    _add_jobs(shape, general, origins, tiles, dated, programs, scratch, unmoved, centres, values)


@kernel
def continuations(
    shape: Any,
    general: Any,
    unmoved: np.ndarray,
    tiles: np.ndarray,
    further: np.ndarray,
    dated: Any,
    t: int,
    scratch: Any,
    out: np.ndarray,
) -> None:
    """Fill `out` (outputs, points) with a function's values at `tiles` of inputs and variances.

    `further` (features, points) are the last features.
    """
    table, inner, outer, basis = dated[0], dated[1], dated[2], scratch[0]
    for tile in range(len(tiles)):
        at, p = tile * tiles.shape[1], tile * LANES
        find_features(shape, general, unmoved, tiles, at, table, t, True, scratch)
        if general is not None:
            _add_variances(shape, general, unmoved, tiles, at, tiles, at, dated, t, basis)
            for f in range(len(further)):
                feature = bounded(load(further, f * further.shape[1] + p))
                store(basis, (inner.shape[2] - 1 - len(further) + f) * LANES, feature)
        store(out, p, first_output(basis, inner, outer, t, 0, shape[3]))
        for output in range(1, len(out)):
            store(out, output * out.shape[1] + p, later_output(basis, inner, outer, t, output, shape[3]))
