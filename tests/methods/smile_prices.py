"""Makes pipelines/cases/smile-contracts.json, with no code of jddist. It needs QuantLib, and a few minutes.

python -m tests.methods.smile_prices > pipelines/cases/smile-contracts.json
"""

import itertools
import json

import numpy as np
import QuantLib as ql
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.sparse.linalg import splu

HESTON = {"v0": 0.05, "kappa": 2, "theta": 0.06, "sigma": 0.6, "rho": -0.7}
MODEL = {"spot": 100, "rate": 0.04, "dividend": 0.01, "heston": HESTON}
PUT = {"payoff": "put", "strike": 100, "maturity": 1, "periods": 4}
TRIO = {
    "spot": 100,
    "rate": 0.03,
    "dividend": [0.02, 0.01, 0.03],
    "heston": {
        "v0": [0.04, 0.06, 0.03],
        "kappa": [2, 1.5, 3],
        "theta": [0.05, 0.06, 0.04],
        "sigma": [0.6, 0.7, 0.5],
        "rho": [-0.7, -0.6, -0.5],
    },
    "correlation": [[1, 0.7, 0.5], [0.7, 1, 0.6], [0.5, 0.6, 1]],
    "jumps": [{"law": "merton", "intensity": 0.3, "mean": -0.12, "stdev": 0.1, "size_correlation": 0.7}],
}
NOTE = {
    "maturity": 2,
    "periods": 8,
    "coupon_per_period": 0.025,
    "call": "issuer",
    "first_call": 2,
    "barrier": 0.6,
    "watch": 252,
}
GRIDS = ((60, 100, 40), (120, 200, 80))  # in time, price and variance
LONG = {
    "spot": 100,
    "rate": 0.04,
    "heston": {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.7, "rho": -0.7},
}
TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()


def on_grids(name, option, engine, model, terms=PUT, finer=1):
    """Extrapolate from two grids, whose error falls as the square of their spacing."""
    values = []
    for grid in GRIDS:
        option.setPricingEngine(engine(*(finer * size for size in grid)))
        values.append(option.NPV())
    step = values[1] - values[0]
    return {
        "scenario": {"name": name, "model": model, "option": terms},
        "value": round(values[1] + step / 3, 5),
        "error": round(abs(step), 5),
        "source": "QuantLib's finite differences on two grids, by tests/methods/smile_prices.py",
    }


def by_quantlib():
    ql.Settings.instance().evaluationDate = TODAY
    rate, dividend, foreign = (ql.FlatForward(TODAY, r, DAYS) for r in (0.04, 0.01, 0.02))
    curves, spot = map(ql.YieldTermStructureHandle, (rate, dividend)), ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(*curves, spot, *HESTON.values()))
    put = ql.PlainVanillaPayoff(ql.Option.Put, 100)
    bermudan = ql.VanillaOption(put, ql.BermudanExercise([TODAY + 90 * j for j in range(1, 5)]))
    fx = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.15, DAYS)
    for name, theirs, ours in (
        (
            "cash-dividend",
            ql.DividendVector([TODAY + 144], [5.0]),
            {"discrete_dividends": [{"time": 0.4, "amount": 5}]},
        ),
        (
            "quanto",
            ql.FdmQuantoHelper(rate, foreign, fx, 0.6, 1.0),
            {"quanto": {"rate": 0.02, "fx_volatility": 0.15, "fx_correlation": 0.6}},
        ),
    ):
        yield on_grids(
            f"heston-{name}",
            bermudan,
            lambda *grid, more=theirs: ql.FdHestonVanillaEngine(model, more, *grid),
            MODEL | ours,
        )
    curves = map(ql.YieldTermStructureHandle, (rate, ql.FlatForward(TODAY, 0.0, DAYS)))
    model = ql.HestonModel(ql.HestonProcess(*curves, spot, *LONG["heston"].values()))
    yield on_grids(
        "heston-five-year-bermudan",
        ql.VanillaOption(put, ql.BermudanExercise([TODAY + 90 * j for j in range(1, 21)])),
        lambda *grid: ql.FdHestonVanillaEngine(model, *grid),
        LONG,
        PUT | {"maturity": 5, "periods": 20},
        finer=2,
    )


def differences(nodes):
    """Matrices for the first and the second derivative. At either end the function is straight."""
    below, above = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    first, second = sparse.lil_array((len(nodes),) * 2), sparse.lil_array((len(nodes),) * 2)
    for k, (b, a) in enumerate(zip(below, above, strict=True), 1):
        first[k, k - 1 : k + 2] = -a / b / (a + b), (a - b) / a / b, b / a / (a + b)
        second[k, k - 1 : k + 2] = 2 / b / (a + b), -2 / a / b, 2 / a / (a + b)
    b, a = below[0], above[0]
    first[0, :3] = -(2 * b + a) / b / (a + b), (a + b) / a / b, -b / a / (a + b)
    first[-1, -2:] = np.array([-1, 1]) / above[-1]
    return first.tocsr(), second.tocsr()


def knock_out(side, level, size):
    """A year's put (-1) or call (1) that a barrier on its side knocks out, by Crank and Nicolson's scheme."""
    v0, kappa, theta, sigma, rho = HESTON.values()
    near = abs(np.log(level / 100))  # A node lies on the barrier, and another on the strike.
    x = np.log(level) - side * near * np.sinh(np.arange(3 * size + 1) / size) / np.sinh(1)
    x = np.append(x, x[-1] + np.cumsum((x[-1] - x[-2]) * np.exp(np.arange(1, size // 2) / size)))
    v = 0.02 * np.sinh(np.linspace(0, np.arcsinh(100), 2 * size + 1))
    (dx, dxx), (dv, dvv), rate = differences(x), differences(v), MODEL["rate"]
    of_v, alive = sparse.diags_array(v), sparse.diags_array(np.sign(np.arange(len(x)), dtype=float))
    generator = (
        sparse.kron(alive @ (dxx - dx) / 2, of_v)
        + sparse.kron(
            alive @ dx, (rate - MODEL["dividend"]) * sparse.eye_array(len(v)) + rho * sigma * of_v @ dv
        )
        + sparse.kron(alive, sigma**2 / 2 * of_v @ dvv + sparse.diags_array(kappa * (theta - v)) @ dv)
    )
    values, steps = np.repeat(alive @ np.maximum(side * (np.exp(x) - 100), 0), len(v)), 4 * size
    implicit = splu((sparse.eye_array(len(values)) - generator / (2 * steps)).tocsc())
    for _ in range(4):  # Rannacher's implicit half steps damp the payoff's jump.
        values = implicit.solve(values)
    for _ in range(steps - 2):
        values = 2 * implicit.solve(values) - values
    surface = RectBivariateSpline(-side * x, v, values.reshape(len(x), len(v)))
    return np.exp(-rate) * surface(-side * np.log(100), v0).item()


def barriers():
    """QuantLib's engine converges too slowly beside a barrier. It agrees to its own error, about 0.006."""
    for kind, word, side, level in (("down-and-out", "put", -1, 75), ("up-and-out", "call", 1, 125)):
        values = np.array([knock_out(side, level, size) for size in (20, 40, 80)])
        coarse, fine = values[1:] + np.diff(values) / 3
        barrier = {"kind": kind, "level": level, "watch": "continuous"}
        option = {"payoff": word, "strike": 100, "exercise_times": [1], "barrier": barrier}
        yield {
            "scenario": {"name": f"heston-{kind}-{word}", "model": MODEL, "option": option},
            "value": round(fine, 5),
            "error": round(abs(fine - coarse) + 1e-4, 5),
            "source": "Finite differences on three grids, by tests/methods/smile_prices.py",
        }


def worst_of_put(years, steps, paths, rng):
    """Payoffs (2, paths) less a hedge of mean 0, by Euler's steps and by double ones on the same noise."""
    v0, kappa, theta, sigma, rho = (
        np.array(values, np.float32)[:, None] for values in TRIO["heston"].values()
    )
    root, h = np.linalg.cholesky(TRIO["correlation"]).astype(np.float32), years / steps
    carry = TRIO["rate"] - np.array(TRIO["dividend"], np.float32)[:, None]
    x, v, gains = np.zeros((2, 3, paths), np.float32), np.tile(v0, (2, 1, paths)), np.zeros((2, paths))

    def move(k, w, z, h):
        held = np.maximum(v[k], 0)
        size = np.sqrt(held)
        gains[k] += (holdings * size * w).sum(0)
        x[k] += (carry - held / 2) * h + size * w
        v[k] += kappa * (theta - held) * h + sigma * size * z

    for step in range(0, steps, 2):
        if step % 8 == 0:
            spread = 0.2 * (years - step * h) ** 0.5
            shares = np.exp((x[0].min(0) - x[0]) * 2 / spread)
            holdings = (
                -np.exp(x[0])
                * shares
                / shares.sum(0)
                / (1 + np.exp(np.minimum(x[0].min(0) * 2 / spread - 1, 50)))
            )
        w, own = rng.standard_normal((2, 2, 3, paths), np.float32) * np.float32(h**0.5)
        w = root @ w
        z = rho * w + np.sqrt(1 - rho**2) * own
        for k in range(2):
            move(0, w[k], z[k], h)
        move(1, w.sum(0), z.sum(0), 2 * h)
    return 100 * np.exp(-TRIO["rate"] * years) * (np.maximum(1 - np.exp(x.min(1)), 0) - gains)


def by_simulation(years=1, steps=256, batches=500):
    rng = np.random.default_rng(0)
    fine, coarse = np.transpose([worst_of_put(years, steps, 4096, rng).mean(1) for _ in range(batches)])
    model = {key: value for key, value in TRIO.items() if key != "jumps"}
    option = {"payoff": "min-put", "strike": 100, "exercise_times": [years]}
    return {
        "scenario": {"name": "heston-worst-of-3", "model": model, "option": option},
        "value": round((2 * fine - coarse).mean(), 4),
        "error": round(3 * (2 * fine - coarse).std() / batches**0.5 + abs((fine - coarse).mean()) / 4, 4),
        "source": "Euler steps of two lengths, extrapolated, by tests/methods/smile_prices.py. The error is "
        "three standard errors and a quarter of the extrapolation",
    }


def observations(rng, paths):
    """On each of the note's dates: prices over the spots, variances, and touches. Euler steps, one a day."""
    v, kappa, theta, sigma, rho = (np.array(values)[:, None] for values in TRIO["heston"].values())
    (jumps,), h, root = TRIO["jumps"], 1 / 252, np.linalg.cholesky(TRIO["correlation"])
    sizes = np.where(np.eye(3), 1, jumps["size_correlation"]) * jumps["stdev"] ** 2
    drift = TRIO["rate"] - np.array(TRIO["dividend"])[:, None]
    drift -= jumps["intensity"] * np.expm1(jumps["mean"] + jumps["stdev"] ** 2 / 2)
    x, touched = np.zeros((3, paths)), np.zeros(paths, bool)
    for day in range(1, 505):
        w, own = root @ rng.standard_normal((3, paths)), rng.standard_normal((3, paths))
        held = np.maximum(v, 0)
        x += (drift - held / 2) * h + np.sqrt(held * h) * w
        v = v + kappa * (theta - held) * h + sigma * np.sqrt(held * h) * (rho * w + np.sqrt(1 - rho**2) * own)
        hit = rng.integers(paths, size=rng.poisson(jumps["intensity"] * h * paths))
        np.add.at(x.T, hit, rng.multivariate_normal([jumps["mean"]] * 3, sizes, len(hit)))
        touched = touched | (x.min(0) <= np.log(NOTE["barrier"]))
        if day % 63 == 0:
            yield np.exp(x), np.maximum(v, 0), touched


def by_regression(paths=300_000):
    """Longstaff and Schwartz's method, on cubics in the ordered log-prices and their volatilities."""
    rng, discount = np.random.default_rng(0), np.exp(-TRIO["rate"] / 4)
    runs = [list(observations(rng, 5000)) for _ in range(paths // 5000)]
    dates = [
        [np.concatenate(field, -1) for field in zip(*date, strict=True)] for date in zip(*runs, strict=True)
    ]
    prices, _, touched = dates[-1]
    value = np.where(touched, np.minimum(prices.min(0), 1), 1)
    for date in range(7, 0, -1):
        value, (prices, variances, touched) = discount * (value + NOTE["coupon_per_period"]), dates[date - 1]
        order = np.argsort(prices, 0)
        inputs = np.vstack([np.take_along_axis(a, order, 0) for a in (np.log(prices), variances**0.5)])
        for near in (touched & (prices.min(0) > 0.9), ~touched & (prices.min(0) > 0.7)):
            if date >= NOTE["first_call"] and near.sum() > 2000:
                terms = itertools.combinations_with_replacement([np.ones(near.sum()), *inputs[:, near]], 3)
                basis = np.array([a * b * c for a, b, c in terms])
                fitted = np.linalg.lstsq(basis @ basis.T, basis @ value[near])[0] @ basis
                value[near] = np.where(fitted > 1, 1, value[near])
    value = 100 * discount * (value + NOTE["coupon_per_period"])
    return {
        "scenario": {"name": "bates-callable-3", "model": TRIO, "note": NOTE},
        "value": round(value.mean(), 3),
        "error": round(4 * value.std() / paths**0.5, 3),
        "source": "Daily Euler steps and regression, by tests/methods/smile_prices.py. The error is four "
        "standard errors, and leaves out the biases of both",
    }


if __name__ == "__main__":
    print(
        "[\n"
        + ",\n".join(map(json.dumps, [*barriers(), *by_quantlib(), by_regression(), by_simulation()]))
        + "\n]"
    )
