"""The planner's promises. The long coverage study is pipelines/coverage.py."""

import json

import pytest

import jddist
from jddist.methods.one_step import fit
from pipelines.coverage import misses
from pipelines.references import case
from tests import inline


@pytest.mark.parametrize(("name", "atol"), [("paper-n2-l3-s40", 0.001), ("bcj2019-sym-d5-s100", 0.01)])
def test_a_tight_tolerance_is_met(client, name, atol):
    result = jddist.price(case(name).scenario, atol=atol, client=client)
    assert case(name).holds(result) and result.converged.all()
    assert (result.ci_high - result.ci_low).item() <= atol


@pytest.mark.slow
def test_when_the_effort_runs_out_the_interval_is_wider_and_valid(client):
    known = case("paper-n2-l3-s40")
    result = jddist.price(known.scenario.with_values({"max_effort": 0.3}), atol=1e-6, client=client)
    assert known.holds(result) and not result.converged.any()
    assert 1e-6 < (result.ci_high - result.ci_low).item() < 0.02


def test_sizes_that_are_fixed_by_hand_are_used_and_a_poor_surface_is_still_valid(client):
    known = case("paper-n2-l3-s40")
    sizes = {"training_paths": 256, "training_points": 32, "units": 0, "paths": 8192, "points": 32}
    result = jddist.price(
        known.scenario.with_values({f"one_step.{k}": v for k, v in sizes.items()}), client=client
    )
    assert json.loads(result.sizes_used.item()) == sizes
    assert known.holds(result) and not result.converged.any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper-n2-l3-s40", "down-and-out-put", "swing-put-3", "bermudan-asian"])
def test_a_fit_in_two_passes_is_about_as_good_as_one(monkeypatch, name):
    sizes = {"training_paths": 2048, "training_points": 128, "units": 12, "paths": 8192, "points": 512}
    known, widths = case(name), []
    for drafts in (False, True):
        monkeypatch.setattr(fit.FitSize, "drafts", lambda *_, drafts=drafts: drafts)
        row = inline.priced(known.scenario.with_values({f"one_step.{k}": v for k, v in sizes.items()}))
        low, high = inline.reach(row)
        assert low <= known.high and known.low <= high
        widths.append(high - low)
    assert widths[1] < 2 * widths[0]


def test_a_higher_confidence_reaches_further(client):
    row = jddist.price(case("kou-put").scenario.with_values({"confidence": 0.999}), client=client).squeeze()
    assert float((row.ci_high - row.upper) / row.upper_se) == pytest.approx(3.2905, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rare-rally-put", "rare-rally-call", "far-put", "rarely-touched-note"])
def test_the_interval_covers_prices_that_rest_on_rare_paths(client, name):
    found, _ = misses(client, case(name), seeds=8)
    assert (found > 1.96).sum() <= 2 and found.max() < 4
