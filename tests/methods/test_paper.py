"""Tables 5.1, 5.2 and 5.4 of Zhu, Ye and Zhou (arXiv 1305.4321), at the paper's sizes."""

import numpy as np
import pytest

import jddist
from pipelines.paper_tables import PRINTED, variants
from pipelines.references import cases

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("seed", "regression"), [(0, "auto"), (1, "paper")])
def test_table_5_1(client, seed, regression):
    known = cases("paper")
    book = [case.scenario.with_values({"regression": regression}) for case in known]
    result = jddist.price(book, ["true-martingale", "andersen-broadie"], seed=seed, client=client)
    for case in known:
        dual, nested = (result.sel(scenario=case.name).isel(method=k) for k in range(2))
        printed = {key: value for key, (value, _) in case.record["paper"].items()}
        assert case.holds(result)
        assert dual.lower == nested.lower >= 0.99 * case.low - 3 * dual.lower_se
        assert dual.upper <= printed["true_martingale"] + 0.12
        assert nested.upper - nested.lower <= printed["andersen_broadie"] - printed["lower"] + 0.03


def test_tables_5_2_and_5_4(client):
    found = variants(client)
    for key, printed in PRINTED.items():
        np.testing.assert_allclose(found[key], printed, rtol=0.05)
    bases = np.array([found["basis", k] for k in (1, 2, 3, 4)])
    assert (bases.argmax(0) == 0).all() and (bases.argmin(0) == 3).all()
    assert (np.minimum(found["terms", "wiener"], found["terms", "jump"]) > found["basis", 4]).all()
