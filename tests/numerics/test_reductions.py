"""Sums over chunks equal one calculation on all the data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.regression import gram, monomials, solve

quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)
CUTS = st.lists(st.integers(1, 399), unique=True, max_size=8).map(sorted)


@quick
@given(st.integers(0, 1000), st.integers(1, 8), CUTS)
def test_chunked_regression_equals_one_least_squares_solve(seed, variables, cuts):
    rng = np.random.default_rng(seed)
    columns, target = monomials(rng.normal(0, 0.3, (variables, 400))), rng.normal(size=400)
    chunks = map(gram, np.split(columns, cuts, axis=1), np.split(target, cuts))
    np.testing.assert_allclose(solve(sum(chunks)), np.linalg.lstsq(columns.T, target)[0], atol=1e-8)


def test_dependent_columns_get_the_shortest_solution():
    x = np.random.default_rng(0).normal(size=50)
    columns = np.array([np.ones(50), x, x, 0 * x])
    np.testing.assert_allclose(solve(gram(columns, 1 + 4 * x)), [1, 2, 2, 0], atol=1e-10)


@quick
@given(st.integers(0, 1000), st.sampled_from([0, 1e6]), CUTS)
def test_merged_blocks_have_the_mean_and_standard_error_of_all_samples(seed, level, cuts):
    samples = level + np.random.default_rng(seed).exponential(size=(2, 400))
    moments = Moments(*merge([block_moments(block) for block in np.split(samples, cuts, axis=1)]))
    np.testing.assert_allclose(moments.mean, samples.mean(1), rtol=1e-13)
    np.testing.assert_allclose(moments.standard_error, samples.std(1, ddof=1) / 20, rtol=1e-7)
    assert (moments.standard_error <= moments.cautious_error).all()
    assert (moments.cautious_error < 2.5 * moments.standard_error).all()


@pytest.mark.parametrize("events", [1, 2, 5, 20])
def test_an_error_that_rests_on_a_few_rare_events_reaches_poissons_limit(events):
    """Garwood's upper limit for the mean of a count, at 97.5%."""
    moments = Moments(*block_moments([np.arange(10_000) < events]))
    reach = 10_000 * 1.96 * moments.cautious_error.item()
    assert reach == pytest.approx(chi2.ppf(0.975, 2 * events + 2) / 2 - events, rel=0.1)
