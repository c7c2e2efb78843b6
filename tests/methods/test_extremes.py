"""Scales, intensities, maturities and random scenarios, against the grid pricer."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from pipelines.references import Case
from tests.inline import held
from tests.scenarios import DUALS, SMALL, document, kou, merton, on_grid

USUAL = merton(1, -0.1, 0.2)
EXTREMES = [
    document("tiny", spot=1e-9, strike=1e-9, jumps=USUAL),
    document("huge", spot=1e30, strike=1.1e30, jumps=USUAL),
    document("frequent", jumps=merton(50, -0.01, 0.04)),
    document("dense", jumps=merton(1e4, -0.0005, 0.003)),
    document("frequent-kou", jumps=kou(20, 0.4, 20, 15)),
    document("dense-kou", jumps=kou(200, 0.4, 60, 50)),
    document("own-clocks", "geometric-put", assets=12, jumps=merton(1, -0.1, 0.2, clock="per-asset")),
    document("own-kou-clocks", "geometric-put", assets=4, jumps=kou(3, 0.3, 12, 6, clock="per-asset")),
    document("own-kou-sizes", "geometric-put", assets=3, jumps=kou(12, 0.3, 25, 20, size_correlation=0)),
    document("hardly-ever", jumps=merton(1e-6, -1, 0.3)),
    document("only-a-crash-pays", strike=50, jumps=merton(0.01, -2, 0.3)),
    document("one-day", option={"maturity": 1 / 365}, jumps=USUAL),
    document("a-century", option={"maturity": 100}),
    document("long-call", "call", option={"maturity": 30}, dividend=0.03),
    document("wild", "call", volatility=2, dividend=0.05),
    document("calm", volatility=1e-4, rate=0),
    document("jumps-only", volatility=0, jumps=merton(2, -0.1, 0.15)),
    document("fixed-size", volatility=0.1, jumps=merton(2, -0.2, 0)),
    document("heavy-put", jumps=kou(0.5, 0.5, 1.1, 0.5)),
    document("deep", strike=1e4, option={"exercise_times": [0.5, 1]}),
    document("today-only", strike=110, option={"exercise_times": [0]}),
    document("dates-a-moment-apart", option={"exercise_times": [0.5, 0.5 + 1e-7, 1, 1 + 1e-9]}),
    document("high-rate", rate=0.5),
    document("opposed", "geometric-put", strike=105, spot=[100, 100], correlation=-1),
    document("ratio", "geometric-call", strike=1, spot=[100, 90], option={"weights": [1, -1]}),
]


def assert_every_method_holds(case, **tolerance):
    *_, planned = (held(case, method, **tolerance) for method in DUALS)
    assert planned["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", EXTREMES, ids=lambda scenario: scenario["name"])
def test_extremes_hold_under_every_method(scenario):
    assert_every_method_holds(on_grid(scenario, **SMALL), rtol=4e-3, atol=1e-3)


def test_an_option_of_one_minute_has_the_black_scholes_price():
    scenario = document(rate=0, option={"maturity": 2e-6}) | SMALL
    exact = 100 * (2 * norm.cdf(0.1 * 2e-6**0.5) - 1)
    assert_every_method_holds(Case.of({"scenario": scenario, "value": exact}))


def between(low, high):
    return st.integers(0, 20).map(lambda step: low + (high - low) * step / 20)


@st.composite
def scenarios(draw):
    assets = draw(st.integers(1, 4))

    def each(low, high):
        return [draw(between(low, high)) for _ in range(assets)]

    clock = st.sampled_from([{"clock": "per-asset"}, {"size_correlation": 0}, {"size_correlation": 1}])
    source = st.one_of(
        st.builds(lambda c, *a: merton(*a, **c), clock, between(0, 8), between(-0.4, 0.2), between(0, 0.3)),
        st.builds(lambda c, *a: kou(*a, **c), clock, between(0, 8), between(0, 1), *[between(6, 30)] * 2),
    )
    return document(
        payoff=draw(st.sampled_from(["geometric-put", "geometric-call"])),
        option={"exercise_times": draw(st.lists(between(0.1, 2), min_size=1, max_size=5, unique=True))},
        spot=each(80, 120),
        rate=draw(between(-0.02, 0.1)),
        dividend=each(0, 0.1),
        volatility=each(0.05, 0.5),
        correlation=draw(between(-0.3, 1)),
        jumps=[table for tables in draw(st.lists(source, max_size=2)) for table in tables],
    )


@settings(max_examples=12, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(scenarios())
def test_random_scenarios_hold_under_every_method(scenario):
    assert_every_method_holds(on_grid(scenario, **SMALL), rtol=5e-3, atol=1e-3)
