"""Seeded random local volatility surfaces around a spot of 100."""

import numpy as np

KINDS = ("smooth", "steep", "rough")


def random_surface(seed, kind, years=1.0):
    """A smile that flattens with maturity. A steep one spans 8% to 200%; a rough one is off by 30% a knot."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    times = np.sort(years * rng.random(rng.integers(1, 6)) ** 2 + 0.01).round(4)
    level, prices, local = rng.uniform(0.15, 0.35), [], []
    for time in times:
        x = np.sort(rng.uniform(-1, 0.6, rng.integers(5, 20))) * (0.2 + time**0.5)
        skew, curvature = rng.uniform([-2, 0], [0.5, 2]) * (3 if kind == "steep" else 1) / (0.3 + time**0.5)
        noise = rng.normal(0, 0.3 if kind == "rough" else 0.02, len(x))
        prices.append((100 * np.exp(x)).tolist())
        local.append((level * np.exp(skew * x + curvature * x**2 + noise)).clip(0.08, 2).tolist())
    return {"times": times.tolist(), "prices": prices, "local": local}


def flat_surface(volatility):
    return {
        "times": [0.2, 0.7],
        "prices": [[60, 95, 140], [80, 120]],
        "local": [[volatility] * 3, [volatility] * 2],
    }
