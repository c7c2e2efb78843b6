"""The search for one asset's best fit, from many starting points.

Starts are spread over the parameters' usual ranges, and the user's guess is one more. The most promising
go downhill on a thinned set of quotes, and the best ends are then settled on all the quotes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jddist.calibration.black import Array
from jddist.calibration.objective import Candidate, Objective

# The thinned quotes: enough to show the level, skew and curvature, and how each changes with maturity.
_MATURITIES, _STRIKES = 5, 7
# Descents for a diffusion alone, whose error seldom has a second valley, and more for each source of jumps,
# which can be rare and large or frequent and small, and up or down.
_DESCENTS, _DESCENTS_A_SOURCE = 2, 8
# Starts that are priced for each one that descends.
_STARTS_A_DESCENT = 4
# The most steps, and the gain at which to stop: a rough descent need only tell the valleys apart.
_ROUGH = 25, 1e-3
FINE = 200, 1e-8
# Another valley is settled too if thinning could have hidden that it is the deepest.
_RIVALS, _RIVAL_RMSE, _SAME_VALLEY = 3, 1.3, 0.3


def search(objective: Objective, guess: Array) -> Candidate:
    """Return the best fit found for one asset. Coordinates that are not free are `guess`'s."""
    (asset,) = objective.assets
    # Each knot of a volatility curve needs its maturity.
    maturities = max(_MATURITIES, len(asset.blocks[0].parameters))
    thinned = replace(asset, smile=asset.smile.thinned(maturities, _STRIKES))
    rough = Objective([thinned], objective.parameters, objective.free)

    descents = _DESCENTS + _DESCENTS_A_SOURCE * sum(bool(block.parameters) for block in asset.blocks[1:])
    starts = [rough.trial(point) for point in _starts(rough, guess, descents * _STARTS_A_DESCENT)]
    chosen = [guess, *(start.point for start in sorted(starts, key=_rmse)[:descents])]
    best, *others = sorted((rough.descend(point, *_ROUGH) for point in chosen), key=_rmse)
    rivals = [best]
    for other in others:
        apart = all(np.abs(other.point - rival.point).max() > _SAME_VALLEY for rival in rivals)
        if apart and other.rmse < _RIVAL_RMSE * best.rmse and len(rivals) < _RIVALS:
            rivals.append(other)
    return min((objective.descend(rival.point, *FINE) for rival in rivals), key=_rmse)


def _starts(objective: Objective, guess: Array, count: int) -> list[Array]:
    """Spread points over the usual ranges as a Latin hypercube, the same on every run."""
    moving = [objective.parameters[n] for n in objective.free]
    low, high = np.array([[p.coordinate(end) for end in p.usual] for p in moving]).T
    strata = np.random.default_rng(0).permuted(np.tile(np.arange(count), (len(moving), 1)), axis=1)
    return [objective.moved(guess, low + (high - low) * (row + 0.5) / count) for row in strata.T]


def _rmse(trial: Candidate) -> float:
    return trial.rmse
