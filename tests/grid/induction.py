"""Backward induction over a contract's moments."""

import numpy as np

from tests.grid.local import LocalMesh
from tests.grid.mesh import Mesh
from tests.grid.notes import Note
from tests.grid.options import Option
from tests.grid.reading import count_assets
from tests.grid.schedule import schedules

INSTANT = 1e-6  # Years. Theta is the change over this long.


def grid_price(scenario, refine=1):
    """Return the price."""
    return float(solve(scenario, spot(scenario)[None], refine)[0, 0])


def spot(scenario):
    return np.full(count_assets(scenario), scenario["model"]["spot"], dtype=float)


def solve(scenario, spots, refine):
    """Return a row of prices and a row of thetas, for `spots` of shape (points, assets)."""
    contract = (Note if "note" in scenario else Option)(scenario)
    if contract.market.surfaces:
        coarse, fine = (
            _solve(contract, LocalMesh(contract.market, spots, k * refine), spots, refine) for k in (1, 2)
        )
        return (4 * fine - coarse) / 3
    return _solve(
        contract, Mesh(contract.market, spots, contract.size, contract.bounded, refine), spots, refine
    )


def _solve(contract, mesh, spots, refine):
    places, found = contract.market.loadings @ np.log(spots).T, np.zeros((2, len(spots)))
    for weight, moments in schedules(contract, contract.market, refine):
        now = _induct(contract, mesh, moments)
        earlier = _apply(mesh.expect, now, -INSTANT, 0)
        for row, (time, values) in enumerate([(0, now), (-INSTANT, earlier)]):
            moved, discount = mesh.moved(time), contract.discount(time)
            there = {state: mesh.read(array, moved, places) / discount for state, array in values.items()}
            found[row] += weight * contract.today(places, there)
    return np.array([found[0], (found[0] - found[1]) / INSTANT])


def _induct(contract, mesh, moments):
    """Return each state's values just after today."""
    values = {}
    for start, moment in reversed(list(zip([0.0, *(m.time for m in moments)], moments, strict=False))):
        coordinates = mesh.coordinates(mesh.moved(moment.time, moment.fallen))
        values = contract.step(moment, mesh, coordinates, values)
        values = {state: np.broadcast_to(array, mesh.shape).astype(float) for state, array in values.items()}
        if moment.dividend:
            values = _apply(mesh.before_dividends, values, moment.time)
        else:
            values = _apply(mesh.expect, values, start, moment.time)
    return values


def _apply(function, values, *times):
    return dict(zip(values, function(list(values.values()), *times), strict=True))
