"""Reference prices by Fourier convolution on a grid. It shares no code with jddist.

It covers one asset and geometric baskets: there the log of the level is a one-dimensional Levy process,
so a period's conditional expectation is a product in Fourier space. A scenario is a dict in the shape of
a scenario file, with lower-case keys, numbers as numbers and ISO dates.
"""

import datetime as dt

import numpy as np

POINTS = 2**13
TAIL = 16  # Paths leave the grid with a probability below exp(-TAIL).


def grid_price(scenario):
    """Return the Bermudan price."""
    return float(_values(scenario)[1][POINTS // 2])


def grid_greeks(scenario, bump=1e-3):
    """Return a dict of delta, gamma, vega and rho for one asset, per unit of spot, volatility and rate."""
    model = scenario["model"]
    if _assets(scenario) != 1:
        raise ValueError("the grid gives Greeks for one asset only")
    moves, values = _values(scenario)
    near = slice(POINTS // 2 - 2, POINTS // 2 + 3)
    spot = np.ravel(model["spot"])[0]
    curve, slope, _ = np.polyfit(np.expm1(moves[near]), values[near], 2)

    def sensitivity(key):
        up, down = (
            grid_price({**scenario, "model": {**model, key: np.ravel(model[key])[0] + step}})
            for step in (bump, -bump)
        )
        return (up - down) / (2 * bump)

    return {
        "delta": slope / spot,
        "gamma": 2 * curve / spot**2,
        "vega": sensitivity("volatility"),
        "rho": sensitivity("rate"),
    }


def _values(scenario):
    """Return moves of today's log-level, with 0 in the middle, and the price after each."""
    model, option = scenario["model"], scenario["option"]
    times, rate, strike = _times(option), model["rate"], option["strike"]
    start, drift, cumulant = _level(scenario)
    # A call is valued in units of the level, which keeps its values bounded, as a put's are.
    tilt = float(option["payoff"].endswith("call"))
    if not np.isfinite(cumulant(np.array([tilt]))).all():
        raise ValueError("the level has no finite mean")
    moves = (np.arange(POINTS) - POINTS // 2) * 2 * _reach(cumulant, tilt, times[-1]) / POINTS
    frequencies = 2 * np.pi * np.fft.rfftfreq(2 * POINTS, moves[1] - moves[0])
    generator = cumulant(tilt + 1j * frequencies) + tilt * drift - rate

    def payoff(time):
        # The grid moves with the drift, so that no volatility is needed to keep it exact.
        log_level = np.clip(start + drift * time + moves, -300, 300)
        return np.maximum(1 - strike * np.exp(-log_level) if tilt else strike - np.exp(log_level), 0)

    values, period, kernel = np.zeros(POINTS), 0.0, 1.0
    for earlier, time in reversed(list(zip([0.0, *times], times, strict=False))):
        values = np.maximum(values, payoff(time))
        if abs(time - earlier - period) > 1e-14:
            period = time - earlier
            kernel = np.exp(period * generator)
        # Mirroring the values makes them periodic without a step.
        values = np.fft.irfft(np.fft.rfft(np.concatenate([values, values[::-1]])) * kernel)[:POINTS]
    return moves, values * np.exp(np.minimum(tilt * (start + moves), 600))


def _reach(cumulant, tilt, years):
    """Return how far the log-level strays, by Chernoff's bound on each side."""
    slopes = np.geomspace(1e-3, 1e4, 300)
    with np.errstate(over="ignore", invalid="ignore"):
        growth = [cumulant(tilt + side * slopes) - cumulant(np.array([tilt])) for side in (1, -1)]
        return max(np.nanmin((years * np.maximum(side, 0) + TAIL) / slopes) for side in growth)


def _times(option):
    if "periods" in option:
        return list(np.linspace(0, option["maturity"], option["periods"] + 1))
    if "exercise_times" in option:
        return sorted(np.ravel(option["exercise_times"]))
    today = dt.date.fromisoformat(str(option["valuation_date"]))
    days = sorted((dt.date.fromisoformat(str(date)) - today).days for date in option["exercise_dates"])
    return [day / (360 if option.get("day_count") == "ACT/360" else 365) for day in days if day >= 0]


def _assets(scenario):
    model = scenario["model"]
    tables = [model, *model.get("jumps", ()), {"weights": scenario["option"].get("weights")}]
    lists = [v for table in tables for k, v in table.items() if k != "jumps" and isinstance(v, list | tuple)]
    return model.get("assets", len(lists[0]) if lists else 1)


def _level(scenario):
    """Return the log-level's start and drift, and z -> log E exp(z X) for the rest X of a year's move."""
    model, option, assets = scenario["model"], scenario["option"], _assets(scenario)
    weights, scale = np.full(assets, option.get("weights", 1 / assets), dtype=float), 1.0
    if not option["payoff"].startswith("geometric"):
        if assets > 1 or weights[0] <= 0:
            raise ValueError("the grid prices one asset or a geometric basket")
        weights, scale = np.ones(1), weights[0]
    spot, volatility, dividend = (
        np.full(assets, model.get(key, 0), dtype=float) for key in ("spot", "volatility", "dividend")
    )
    variance = _variance(weights * volatility, model.get("correlation", 0))
    sources = model.get("jumps", ())
    drifts = model["rate"] - dividend - volatility**2 / 2
    for source in sources:
        drifts -= np.asarray(source["intensity"]) * (_transforms(source, np.ones((1, assets)))[0] - 1)

    def cumulant(z):
        return variance * z**2 / 2 + sum(_jump_cumulant(source, weights, z) for source in sources)

    return np.log(scale) + weights @ np.log(spot), weights @ drifts, cumulant


def _variance(loadings, correlation):
    matrix = np.full((len(loadings),) * 2, correlation, dtype=float)
    np.fill_diagonal(matrix, 1)
    return max(loadings @ matrix @ loadings, 0)


def _transforms(source, z):
    """Return E exp(z J) of each asset's log-jump J, for `z` of shape (points, assets)."""
    if source["law"] == "merton":
        return np.exp(z * source["mean"] + (z * source["stdev"]) ** 2 / 2)
    up, eta_up, eta_down = (np.asarray(source[key]) for key in ("p_up", "eta_up", "eta_down"))
    with np.errstate(divide="ignore", invalid="ignore"):
        value = up * eta_up / (eta_up - z) + (1 - up) * eta_down / (eta_down + z)
    return np.where((-eta_down < z.real) & (z.real < eta_up), value, np.inf)


def _jump_cumulant(source, weights, z):
    intensity = np.full(len(weights), source["intensity"], dtype=float)
    if not intensity.any():
        return 0
    if source.get("clock") == "per-asset":
        return (_transforms(source, np.outer(z, weights)) - 1) @ intensity
    correlation = source.get("size_correlation", 0)
    if source["law"] == "merton":
        mean, variance = np.sum(weights * source["mean"]), _variance(weights * source["stdev"], correlation)
        transform = np.exp(z * mean + variance * z**2 / 2)
    elif np.all(correlation):
        transform = _transforms(source, z[:, None] * weights.sum())[:, 0]
    else:
        transform = _transforms(source, np.outer(z, weights)).prod(axis=1)
    return intensity[0] * (transform - 1)


def pair_greeks(scenario, points=512, reach=3.2):
    """Return the price, and the first asset's delta and gamma, of the paper's min-put on two assets.

    The derivatives are read from one grid. Moving the spot instead would move the payoff's kink off the
    grid's diagonal, and the error of that swamps gamma.
    """
    model, option, (jumps,) = scenario["model"], scenario["option"], scenario["model"]["jumps"]
    step, middle = 2 * reach / points, points // 2
    prices = model["spot"] * np.exp((np.arange(points) - middle) * step)
    a, b = 2j * np.pi * np.fft.fftfreq(points, step)[:, None], 2j * np.pi * np.fft.rfftfreq(points, step)

    def jump(z):
        return jumps["intensity"] * np.expm1(z * jumps["mean"] + (z * jumps["stdev"]) ** 2 / 2)

    half = model["volatility"] ** 2 / 2
    generator = (model["rate"] - half - jump(1)) * (a + b) + half * (a**2 + b**2) + jump(a + b)
    kernel = np.exp((generator - model["rate"]) * option["maturity"] / option["periods"])
    values = payoff = np.maximum(option["strike"] - np.minimum.outer(prices, prices), 0)
    for _ in range(option["periods"]):
        values = np.maximum(np.fft.irfft2(np.fft.rfft2(values) * kernel), payoff)
    near = slice(middle - 2, middle + 3)
    curve, slope, value = np.polyfit(prices[near] - model["spot"], values[near, middle], 2)
    return {"value": value, "delta": slope, "gamma": 2 * curve}
