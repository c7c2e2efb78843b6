"""A put under local volatility with crashes, written as the paper's general equation (2.1).

python -m pipelines.local_volatility

The bounds are those of the Euler scheme, so the table shows them for several step sizes.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

import jddist
from pipelines.measuring import cluster, table

RATE, INTENSITY, JUMP_MEAN, JUMP_STDEV = 0.03, 0.5, -0.15, 0.1


def volatility(t: float, x: np.ndarray) -> np.ndarray:
    """20% at the money, and higher below it by a skew that fades with time."""
    return np.minimum(0.2 * (np.maximum(x, 1) / 100) ** (-0.8 / (1 + t)), 1)


def scenario(steps: int) -> jddist.Scenario:
    compensator = INTENSITY * np.expm1(JUMP_MEAN + JUMP_STDEV**2 / 2)
    crashes = jddist.EquationJumps(
        intensity=INTENSITY,
        marks=lambda u: JUMP_MEAN + JUMP_STDEV * ndtri(u),
        effect=lambda t, x, y: x * np.expm1(y),
    )
    model = jddist.Equation(
        spot=100,
        rate=RATE,
        drift=lambda t, x: (RATE - compensator) * x,
        diffusion=lambda t, x: volatility(t, x) * x,
        jumps=[crashes],
        steps=steps,
    )
    return jddist.Scenario(model, jddist.Option("put", 100, maturity=1, periods=4), name=str(steps))


if __name__ == "__main__":
    with cluster() as client:
        result = jddist.price(map(scenario, (1, 4, 16)), ["one-step", "true-martingale"], client=client)
    frame = result[["ci_low", "ci_high"]].to_dataframe()
    rows = [[*labels, f"{low:.4f}", f"{high:.4f}"] for labels, low, high in frame.itertuples()]
    table("95% intervals", ["Euler steps a period", "method", "low", "high"], rows)
