"""The local volatility step against its definition, a plain walk, closed forms and the tests' own grid."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import jddist
from jddist.errors import InputError
from jddist.numerics.simd import LANES
from jddist.processes import resolve_process
from jddist.processes.local.maps import Row, step_maps
from jddist.processes.periods import Barrier, Horizon, Monitor, Period
from jddist.processes.tails import LIGHT
from tests.grid import grid_ladder, grid_price
from tests.surfaces import KINDS, flat_surface, random_surface

CRASHES = {"law": "merton", "intensity": 1.5, "mean": -0.1, "stdev": 0.15}
BOTH_SIDES = (Barrier((80.0,), -1), Barrier((120.0,), 1))


def market(volatility, **more):
    return {"spot": 100, "rate": 0.04, "volatility": volatility} | more


def process_of(model, years=1.0, steps=12, base=None):
    payoff = "put" if np.ndim(model["spot"]) == 0 else "min-put"
    record = {"model": model, "option": {"payoff": payoff, "strike": 100, "maturity": years, "periods": 1}}
    return resolve_process(
        jddist.Scenario.from_dict(record)._in_years().model, Horizon(years, years, steps), base
    )


def row_of(seed, kind):
    surface = random_surface(seed, kind)
    return Row(np.log(np.array(surface["prices"][0]) / 100), np.array(surface["local"][0]))


def means(process, period, starts, value, points=2048, groups=8):
    """Each start's mean value over inner points, and its standard error."""
    x = np.repeat(np.reshape(starts, (len(process.spot), -1)).astype(float), 16 * groups, axis=1)
    ahead = process.inner_points(period, points)(np.random.default_rng(1), x)
    samples = (value(ahead) * ahead.weights).sum(1, dtype=float).reshape(-1, groups, 16).mean(2)
    return samples.mean(1), samples.std(1, ddof=1) / groups**0.5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("years", [1e-3, 0.02, 0.2])
def test_the_maps_keep_the_mean_price_and_have_the_local_volatility_between_their_ends(kind, years):
    row = row_of(3, kind)
    spacing, starts, ends = step_maps(row, years)
    drivers, z = spacing * np.arange(len(ends)), np.linspace(-8, 8, 801)
    inner = np.flatnonzero((drivers > 8 * years**0.5) & (drivers < drivers[-1] - 8 * years**0.5))[::7]
    prices = np.exp(CubicSpline(drivers, ends)(drivers[inner, None] + z * years**0.5))
    np.testing.assert_allclose(prices @ norm.pdf(z) * 0.02, np.exp(starts[inner]), rtol=2e-5)
    early = np.interp(ends, starts, np.gradient(starts, spacing))
    misfit = np.log(early * np.gradient(ends, spacing) / row.at(ends) ** 2)
    assert np.median(np.abs(misfit)) < 2e-3


def test_the_maps_move_smoothly_with_the_surface():
    knots, volatilities = row_of(1, "rough")
    x, z = np.array([-0.1, 0, 0.05]), np.array([[-0.15], [0.1]])

    def ends(shift):
        spacing, starts, ends = step_maps(Row(knots, volatilities + shift), 0.02)
        places = np.arange(len(ends))
        return CubicSpline(places, ends)(CubicSpline(starts, places)(x) + z / spacing)

    slopes = np.diff([ends(shift) for shift in np.arange(8) * 3e-3], axis=0) / 3e-3
    assert np.abs(np.diff(slopes, 2, axis=0)).max() < 0.02 * np.abs(slopes).min()


def plain_walk(process, steps, noise, x):
    """One asset's prices at the end of each sub-interval, step by step in float64."""
    (surface,), parts = process.dynamics.surfaces.values(), steps.parts
    z, start, seen = iter(noise.normals[:, :, 0].swapaxes(0, 1).reshape(steps.total, -1)), 0.0, []
    paths = np.repeat(np.arange(len(noise.normals)), np.diff(noise.first_jumps)) * LANES + noise.jump_lanes

    def jumps(early, late):
        now = (noise.jump_times >= early) & (noise.jump_times < late)
        return np.exp(np.bincount(paths[now], noise.jump_sizes[0, now], len(x)))

    for k, count in enumerate(steps.counts):
        h = parts.years[k] / count
        row, half = (
            surface.rows[surface.row_after(start + h / 2)],
            parts.carry[k] - process.dynamics.compensator,
        )
        spacing, starts, ends = step_maps(Row(np.r_[-30, row.knots, 5], row.at(np.r_[-30, row.knots, 5])), h)
        drivers = spacing * np.arange(len(ends))
        for _ in range(count):
            logs = np.log(np.maximum(x * jumps(start, start + h / 2) / 100, 1e-12)) + half * h / 2
            driver = CubicSpline(starts, drivers)(logs) + next(z) * h**0.5 - process.curves.fx_covariance * h
            x = (
                100
                * np.exp(CubicSpline(drivers, ends)(driver) + half * h / 2)
                * jumps(start + h / 2, start + h)
            )
            start += h
        seen.append(x := np.maximum(x * np.exp(parts.fall[k]) - parts.cash[k], 0))
    return np.array(seen)


def test_the_kernel_is_a_plain_walk():
    surface = {"times": [0.13, 1], "prices": [70, 100, 125], "local": [[0.5, 0.25, 0.3], [0.4, 0.3, 0.2]]}
    dividends = [{"time": 0.1, "amount": 30}, {"time": 0.27, "fraction": 0.05}]
    quanto = {"rate": 0.06, "fx_volatility": 0.2, "fx_correlation": 0.5}
    process = process_of(market(surface, jumps=[CRASHES], discrete_dividends=dividends, quanto=quanto))
    period, rng = (
        Period(0, 0.4, Monitor(BOTH_SIDES, tuple(np.arange(1, 8) / 20), False)),
        np.random.default_rng(0),
    )
    steps, shocks, x = process.steps(period), process.shocks(rng, 256, period), np.geomspace(15, 400, 256)
    ((_, noise),) = steps.noise(rng, shocks.wiener, shocks.jumps)
    growth, lowest, highest = 100 * steps.walked(noise, np.log(x[None] / 100))[:, 0]
    seen = plain_walk(process, steps, noise, x)
    watched = seen[steps.parts.monitored]
    assert 0 < np.count_nonzero(lowest == 0) < 100
    for found, expected in (
        (100 * np.exp(growth / 100), seen[-1]),
        (lowest, watched.min(0)),
        (highest, watched.max(0)),
    ):
        np.testing.assert_allclose(found, expected, rtol=2e-4, atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_law_is_right_from_any_start(kind):
    dividends, starts = [{"time": 0.2, "amount": 3}], [2, 45, 80, 101, 135, 260]
    model = market(random_surface(5, kind), jumps=[CRASHES], discrete_dividends=dividends)
    option = {"payoff": "put", "strike": 105, "exercise_times": [0.5]}
    exact = grid_ladder({"model": model, "option": option}, starts, bumps=False)["price"] * np.exp(0.02)
    found, error = means(
        process_of(model, steps=200), Period(0, 0.5), starts, lambda p: (105 - p.x[0]).clip(0), 512, 32
    )
    assert (np.abs(found - exact) < 5 * error + 2e-3).all()


def test_continuous_extremes_on_a_flat_surface_have_the_law_of_a_brownian_motions():
    process, drift = process_of(market(flat_surface(0.3))), 0.04 - 0.3**2 / 2
    period = Period(0, 1, Monitor(BOTH_SIDES, None, False))
    for side, level in ((-1, 75), (1, 140)):
        gap, towards = side * np.log(level / 100), side * drift
        exact = norm.cdf((towards - gap) / 0.3) + np.exp(2 * towards * gap / 0.09) * norm.cdf(
            (-towards - gap) / 0.3
        )
        barrier = Barrier((level,), side)
        found, error = means(process, period, [100], lambda p, b=barrier: p.extremes.touch(b), 512)
        assert abs(found - exact) < 5 * error


def test_assets_that_move_as_one_keep_one_price_and_one_extreme_beside_one_that_stands_still():
    surface, correlation = random_surface(2, "steep"), [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    process = process_of(market([surface, surface, 0], spot=[100, 100, 50], correlation=correlation))
    period = Period(0, 1, Monitor((Barrier((80.0,) * 3, -1),), None))
    step = process.step(np.random.default_rng(0), process.start(500), period)
    np.testing.assert_allclose(step.x[0], step.x[1], rtol=1e-3)
    np.testing.assert_allclose(*step.extremes.lowest[:2], rtol=1e-3)
    np.testing.assert_allclose([step.x[2] / np.exp(0.04), step.extremes.lowest[2]], 50, rtol=1e-6)


@pytest.mark.parametrize("intensity", [30, 3000])
def test_frequent_jumps_keep_the_forward_and_add_their_variance(intensity):
    jumps = {"law": "merton", "intensity": intensity, "mean": 0, "stdev": 0.2 / intensity**0.5}
    process = process_of(market(flat_surface(0.15), jumps=[jumps]))
    x = process.step(np.random.default_rng(0), process.start(20_000), Period(0, 1)).x[0]
    assert abs(x.mean() - 100 * np.exp(0.04)) < 4 * x.std() / len(x) ** 0.5
    assert np.log(x).std() == pytest.approx(0.25, rel=0.025)


def test_a_price_of_zero_stays_there():
    process = process_of(market(random_surface(0, "steep"), jumps=[CRASHES], rate=0.2), years=30)
    step = process.step(np.random.default_rng(0), np.zeros((1, 40)), Period(0, 30, Monitor(BOTH_SIDES, None)))
    assert not np.any([step.x, *step.extremes])


def test_a_moved_market_keeps_its_bases_steps():
    base, period = process_of(market(random_surface(13, "rough"))), Period(0, 1)
    smooth = random_surface(13, "rough")
    smooth["local"] = [[0.2 + k / 100] * len(row) for k, row in enumerate(smooth["local"])]
    assert process_of(market(smooth)).steps(period).total < base.steps(period).total
    assert process_of(market(smooth), base=base).steps(period).total == base.steps(period).total


def test_only_the_wing_that_carries_a_mean_makes_its_tail_heavy():
    def light(local):
        tails = process_of(market({"times": [5], "prices": [50, 100, 200], "local": [local]}), 5).tails()
        assert tails.excess(np.ones((1, 1)), 0, 5) == 0
        return tails.within(np.ones((1, 1)), 0, 5, LIGHT)

    assert light([2, 0.2, 0.2])
    assert not light([0.2, 0.2, 2])


def test_a_surface_that_needs_too_many_steps_is_refused():
    with pytest.raises(InputError, match="time steps a year"):
        process_of(
            market({"times": [1], "prices": [50, 100], "local": [["9000%", 0.2]]}, spot=[100] * 10), 30
        )


def test_a_row_that_almost_stops_is_refused():
    with pytest.raises(InputError, match="Raise the lowest"):
        process_of(market({"times": [1], "prices": [50, 100], "local": [[1e-7, 0.2]]}))


@pytest.mark.parametrize(
    ("prices", "local"),
    [
        ([100], [0.2]),
        ([50, 150], [1e-7, 1e-7]),
        ([60, 90, 110, 200], [0.3, 0.001, 0.001, 0.3]),
        ([99, 100, np.nextafter(100, 200), 101], [0.5, 0.5, 0.1, 0.1]),
        ([1e-3, 100, 1e5], [4, 0.2, 0.02]),
    ],
)
def test_awkward_rows_keep_the_forward_over_any_period(prices, local):
    process = process_of(market({"times": [1], "prices": prices, "local": [local]}))
    for years in (0, 1e-6, 0.3):
        found, error = means(process, Period(0.5, 0.5 + years), [70, 99.9], lambda p: p.x[0], 256)
        assert (np.abs(found - np.array([70, 99.9]) * np.exp(0.04 * years)) < 5 * error + 2e-3).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_trial_covers_the_error_of_the_fewest_steps(kind, seed):
    model, period = market(random_surface(seed, kind)), Period(0, 1)
    process, strike = process_of(model), [100, 70, 120, 90][seed]
    option = {"payoff": "put", "strike": strike, "exercise_times": [1]}
    exact = grid_price({"model": model, "option": option}) * np.exp(0.04)
    found, error = means(process, period, [100], lambda p: (strike - p.x[0]).clip(0), 4096, 16)
    trial = process.trial(np.random.default_rng(0), process.start(2**17), period)
    samples = trial.errors(np.array([(strike - x[0]).clip(0) for x, _ in trial.outcomes]))
    allowed = (np.abs(samples.mean(1)) + 2 * samples.std(1) / 2**8.5).max()
    assert abs(found - exact) < allowed + 3 * error
