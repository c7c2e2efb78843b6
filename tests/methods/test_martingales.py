"""The fitted martingales have mean 0, within four standard errors, in flat markets and in real ones."""

import numpy as np
import pytest

from jddist.methods import rows
from jddist.methods.true_martingale.run import martingale
from tests.inline import inline_pool, priced, reach
from tests.processes.markets import JUMPS, REAL, assert_mean, three_assets
from tests.scenarios import SMALL


@pytest.mark.slow
@pytest.mark.parametrize(("regression", "model"), [("paper", {}), ("pooled", {}), ("pooled", REAL)])
@pytest.mark.parametrize("name", ["one-size", "kou-own-clocks", "dense"])
def test_the_papers_martingale_has_mean_zero(name, regression, model):
    settings = SMALL["true_martingale"] | {"regression": regression, "substeps": 2}
    problem = three_assets(JUMPS[name], model, **SMALL | {"true_martingale": settings})
    with inline_pool() as pool:
        rows.bounds(pool, problem, "true-martingale")
        coefficients = pool.folder.read("true-martingale.fit").value
    steps = martingale(problem, coefficients, np.random.default_rng(0), 10_000)
    values = np.array([value for _, _, value in steps])
    assert values[-1].std() > 0.03
    assert_mean(values, 0)


@pytest.mark.parametrize("model", [{}, REAL], ids=["flat", "real"])
@pytest.mark.parametrize("name", ["one-size", "kou-own-clocks"])
def test_the_one_step_martingale_has_mean_zero(name, model):
    """A knock-in that is looked at only at maturity leaves no choice: its price is a plain mean."""
    barrier = {"kind": "up-and-in", "level": 115, "watch": "maturity"}
    problem, rng = three_assets(JUMPS[name], model, {"barrier": barrier}), np.random.default_rng(0)
    x = problem.process.start(400_000)
    for date in range(problem.dates):
        x = problem.step(rng, x, date).x
    cash = problem.discounts[-1] * np.maximum(100 - x.min(0), 0) * (x.max(0) >= 115)
    low, high = reach(priced(problem.scenario, rtol=0.02))
    assert_mean(cash, (low + high) / 2, (high - low) / 2)
