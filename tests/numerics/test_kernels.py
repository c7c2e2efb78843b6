"""Each compiled kernel beside a NumPy statement of the same thing."""

import platform
import re

import numba
import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import chisquare, norm

from jddist.contracts import european
from jddist.methods.one_step import kernels
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.valuers import FittedDate, Origin
from jddist.methods.true_martingale import hedge
from jddist.numerics import sampling
from jddist.numerics.nets import net
from jddist.numerics.quadrature import GROUP, strata
from jddist.numerics.simd import LANES
from jddist.numerics.value_function import ValueFunction
from jddist.processes.levy.kernels import place
from jddist.processes.periods import Period
from tests import inline
from tests.scenarios import document, merton

UNEQUAL = {"spot": [90, 100, 110, 95], "volatility": [0.2, 0.3, 0.4, 0.25], "dividend": [0, 0.02, 0.05, 0.03]}
NO_NUMBERS = np.zeros((0, 0))
PAYOFFS = ["min-put", "max-call", "basket-put", "geometric-call"]


def problem_of(payoff, **model):
    return inline.problem_of(document(payoff=payoff, **model))


def states(problem, paths=96):
    return problem.process.spot[:, None] * np.random.default_rng(0).lognormal(0, 0.3, (problem.assets, paths))


def random_date(problem, valuer, units):
    rng, features, pooling = np.random.default_rng(1), valuer.features_for(units), valuer.pooling_for(units)
    function = ValueFunction(
        np.full(features, 0.9),
        rng.normal(0, 2, (units, features + 1)),
        rng.normal(0.01, 0.03, (1, units + features + 1)),
        pooling + rng.normal(0, 0.3, pooling.shape),
    )
    date = FittedDate.of(problem, 2, [function])
    # Then a tenth of the values are below 0, where the kernels hold them.
    function.outer[0, -1] -= np.quantile(function_in_numpy(valuer, states(problem), date), 0.1)
    return date


def function_in_numpy(valuer, x, date):
    centre, inner, outer, pooling = date.functions[0]
    features = valuer.inputs(x, NO_NUMBERS, date.number)(pooling)[0] - centre[:, None]
    linear = np.vstack([features, np.ones(x.shape[1])])
    return outer[0] @ np.vstack([np.sqrt(1 + (inner @ linear) ** 2), linear])


def means(valuer, x, date, guess, points):
    origin = Origin(x, valuer._problem.timeline.today(x.shape[1]), guess[None])
    return valuer.means(np.random.default_rng(2), [origin], [date], points)[0, 0]


@pytest.mark.parametrize("units", [7, 24])  # The larger has more power means.
@pytest.mark.parametrize("payoff", [*PAYOFFS, lambda x: x[:, 0] - x[:, 1]])
def test_values(payoff, units):
    problem = problem_of(payoff, **UNEQUAL)
    valuer, x = resolve_valuer(problem), states(problem, 101)
    date = random_date(problem, valuer, units)
    wanted = np.maximum(function_in_numpy(valuer, x, date), 0)
    np.testing.assert_allclose(valuer.outputs(x, NO_NUMBERS, date, 0)[0], wanted, atol=2e-5)


@pytest.mark.parametrize("units", [7, 24])
@pytest.mark.parametrize("payoff", PAYOFFS)
def test_means_over_inner_points(payoff, units):
    problem = problem_of(payoff, **UNEQUAL, jumps=merton(1, -0.1, 0.2, size_correlation=0.5))
    valuer, x = resolve_valuer(problem), states(problem)
    date, guess = random_date(problem, valuer, units), np.linspace(0, 1, x.shape[1])
    ends, weights, _ = valuer._moves.points(date.period, 64, np.random.default_rng(2), x)
    ends = ends.reshape(len(x), -1)
    values = np.maximum(problem.payoff(ends), function_in_numpy(valuer, ends, date))
    wanted = guess + (weights * (values.reshape(weights.shape) - guess[:, None])).sum(1)
    np.testing.assert_allclose(means(valuer, x, date, guess, 64), wanted, atol=2e-5)


def test_the_last_date_takes_several_sets_for_the_same_mean():
    problem = problem_of("max-call", **UNEQUAL, jumps=merton(1, -0.1, 0.2, size_correlation=0.5))
    valuer, x, date = (
        resolve_valuer(problem),
        states(problem, 256),
        FittedDate.of(problem, problem.dates, [None]),
    )
    ends, weights, _ = valuer._moves.points(date.period, 64, np.random.default_rng(2), x)
    growth, sets = ends / x[..., None], valuer._last_sets
    fellows = np.arange(x.shape[1]) ^ np.arange(sets)[:, None]
    values = problem.payoff((growth[:, fellows] * x[:, None, :, None]).reshape(len(x), -1))
    wanted = (weights[fellows] * values.reshape(sets, *weights.shape)).sum(2).mean(0)
    assert sets > 1
    np.testing.assert_allclose(means(valuer, x, date, np.zeros(x.shape[1]), 64), wanted, atol=2e-5)


@pytest.mark.parametrize("size", [4, 16, 64])
def test_a_stratum_in_its_tiles(size):
    rng, periods, n, rank, sets, start = np.random.default_rng(0), 3, 2, 3, 2 * GROUP, 64
    count, width, firsts = sets * size, max(size, LANES), np.array([0, 1, 1, 3, 3, 3, 4])

    def numbers(*shape):
        return rng.normal(0, 0.3, shape).astype(np.float32)

    z, rest, roots, drifts = numbers(rank, count), numbers(n, count), numbers(6, rank), numbers(6)
    final, cash, elapsed = np.abs(numbers(6)), np.abs(numbers(4)), rng.random(4)
    slopes, jump_slopes, left, before = *numbers(2, 4, rank), *numbers(2, 4, 2 * width)
    points, moments, sizes = np.sort(rng.integers(0, count, 50)), rng.random(50), numbers(n, 50)
    out = np.zeros((periods - 1, sets, 4, 2, n, LANES), np.float32)
    place(
        *(z, rest.astype(float), (roots, np.tile([0, rank], (6, 1)), drifts, final)),
        (firsts, cash, elapsed, slopes, jump_slopes, left, before),
        (np.searchsorted(points, np.arange(0, count + 1, LANES)), points, moments, sizes),
        *(size, start, 1, out),
    )
    growth = roots @ z + drifts[:, None] + np.tile(rest, (periods, 1))
    owed, column = final[:, None] * np.exp(-growth), np.arange(count) // (GROUP * size) * width
    column += np.arange(count) % width
    for p, row in enumerate(np.repeat(np.arange(6), np.diff(firsts))):
        so_far = slopes[p] @ z + before[p, column] * (jump_slopes[p] @ z) + left[p, column]
        so_far += np.bincount(points, sizes[row % n] * (moments < elapsed[p]), count)
        owed[row] += cash[p] * np.exp(-so_far)
    found = out.transpose(3, 0, 4, 1, 2, 5).reshape(2, -1, sets, 4 * LANES)[..., start : start + size]
    np.testing.assert_allclose(found.reshape(2, -1, count), [growth[n:], owed[n:]], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("dimensions", [5, 16, 17])
def test_a_nets_sets_give_a_lognormal_mean_with_far_less_noise_than_random_points(dimensions):
    (first, fellows), slopes = net(dimensions, 64, GROUP), 0.2 / np.arange(1, dimensions + 1)
    shifts = sampling.random_bits(np.random.default_rng(0), 200, dimensions, 1)
    for sets in (1, 4, GROUP):
        points = (first[:, None] ^ fellows[:, :sets, None]).reshape(dimensions, -1)
        values = np.exp(slopes @ ndtri(((points ^ shifts) + 0.5) / 2**32))
        found = values.mean(1)
        assert abs(found.mean() - np.exp(slopes @ slopes / 2)) < 4 * found.std() / len(found) ** 0.5
        assert found.var() < values.var() / points.shape[1] / (10 * sets**0.5)


@pytest.mark.parametrize("fewer", [False, True])
@pytest.mark.parametrize("points", [32, 256, 8192])
@pytest.mark.parametrize("expected", [1e-6, 0.05, 3])
def test_strata_cover_every_count_of_jumps_in_whole_vectors(expected, points, fewer):
    found = strata(expected, 4.0, points, fewer)
    total = sum(stratum.size for stratum in found)
    assert sum(stratum.probability for stratum in found) == pytest.approx(1, abs=1e-12)
    assert total % LANES == 0 and (points / 2 < total <= points if fewer else total == points)


def test_hashed_bits():
    first, key = np.random.default_rng(0).bit_generator.random_raw(2)
    z = first + np.arange(1, 2**16 + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9) ^ key
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    bits = sampling.hashed_bits(np.random.default_rng(0), 2**17 - 1)
    assert (bits == (z ^ z >> 31).view(np.uint32)[:-1]).all()
    cells = np.bincount((bits[1:] >> 28) * 16 + (bits[:-1] >> 28))
    assert chisquare(cells).pvalue > 1e-4


def test_normal_quantiles():
    bits = np.unique(np.geomspace(1, 2**31, 5000).astype(np.uint32)) - 1
    bits = np.concatenate([bits, ~bits])
    np.testing.assert_allclose(sampling.to_normal(bits), ndtri((bits + 0.5) / 2**32), atol=3e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_european_basis_is_blacks_formula_for_one_asset(sign):
    problem = problem_of("call" if sign > 0 else "put", dividend=0.01)
    x, stdev = states(problem), 0.2 * 0.5**0.5
    forward = x[0] * np.exp(0.03 * 0.5) / 100
    d = np.log(forward) / stdev + stdev / 2
    black = sign * (forward * norm.cdf(sign * d) - norm.cdf(sign * (d - stdev)))
    np.testing.assert_allclose(problem.european.values(x, [0.5])[0], black, atol=3e-5)
    slope = sign * forward * norm.cdf(sign * d) / x[0]
    np.testing.assert_allclose(problem.european.gradients(x, [0.5])[0, 0], slope, atol=1e-6)


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_the_european_basis_is_near_the_simulated_price(payoff):
    problem = problem_of(payoff, **UNEQUAL, correlation=0.3)
    ends = problem.process.step(np.random.default_rng(0), problem.process.start(200_000), Period(0, 0.5)).x
    basis = problem.european.values(problem.process.start(1), [0.5]).item()
    assert basis == pytest.approx(problem.payoff(ends).mean(), rel=0.04)


def test_martingale_gains():
    rng = np.random.default_rng(0)
    coefficients = rng.normal(size=(4, 3))
    basis, increments = rng.random((3, 4, 50), np.float32), rng.random((4, 50), np.float32)
    expected = np.einsum("if,fip,ip->p", coefficients, basis, increments)
    np.testing.assert_allclose(hedge.gains(coefficients, basis, increments), expected, atol=1e-5)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
@pytest.mark.parametrize("kernel", [kernels.add_changes, european._clark, sampling._quantiles])
def test_hot_loops_use_vector_instructions(kernel):
    problem = problem_of("max-call", **UNEQUAL)
    valuer, x = resolve_valuer(problem), states(problem)
    means(valuer, x, random_date(problem, valuer, 8), np.zeros(x.shape[1]), 32)
    problem.european.values(x, [1.0])
    fresh = numba.njit(kernel.py_func, error_model="numpy")  # Cached code cannot be inspected.
    fresh.compile(kernel.signatures[0])
    assembly = fresh.inspect_asm(kernel.signatures[0])
    packed, scalar = (len(re.findall(rf"\bv?(?:fn?madd\d*|mul|sqrt){kind}s\b", assembly)) for kind in "ps")
    assert packed >= 20 and packed > 10 * scalar
    assert not re.search(r"\b(expf?|logf?|erfc?f?)\b", assembly)
