"""Every method against prices from elsewhere. The sources are named in pipelines/cases."""

import numpy as np
import pytest

import jddist
from pipelines.references import GROUPS, cases

pytestmark = pytest.mark.slow


def price(known, method, client, **options):
    result = jddist.price([case.scenario for case in known], method, client=client, **options)
    assert [case.name for case in known if not case.holds(result)] == []
    assert np.isfinite(result[["lower", "lower_se", "upper", "upper_se"]].to_dataarray()).all()
    return result


def lighter(case):
    """Nested simulation costs the square of the dates, so long schedules get fewer paths."""
    dates, assets = len(case.scenario.option.times), case.scenario.model.assets
    if dates * assets <= 40:
        return case
    sizes = {
        "longstaff_schwartz": {"training_paths": 8000, "paths": 10_000},
        "true_martingale": {"training_paths": 4000, "paths": 500, "substeps": 2},
        "andersen_broadie": {"outer_paths": 40 if dates < 100 else 10, "inner_paths": 50},
    }
    return case.of(case.record | {"scenario": case.record["scenario"] | sizes})


@pytest.mark.parametrize("group", GROUPS)
def test_one_step_holds_every_case_and_meets_the_default_tolerance(client, group):
    known = cases(group)
    result = price(known, "one-step", client).isel(method=0)
    assert result.converged.all()
    strikes = np.array([case.scenario.option.strike or 100 for case in known])
    assert (result.ci_high - result.ci_low <= np.maximum(1e-3 * result.price, 1e-5 * strikes)).all()


@pytest.mark.parametrize("group", ["exact", "awkward", "published"])
def test_the_papers_upper_bounds_hold(client, group):
    known = [lighter(case) for case in cases(group) if group == "exact" or case.scenario.model.assets <= 10]
    price(known, ["true-martingale", "andersen-broadie"], client)


def test_the_true_martingale_interval_is_narrow_enough_to_be_of_use(client):
    known = [case for case in cases("exact") if case.name not in ("crash-put-daily", "geometric-50")]
    result = price(known, "true-martingale", client, seed=1)
    assert ((result.ci_high - result.ci_low) / result.price).max() < 0.1
