"""How the grid's coordinates move: the log-prices, or the log of a geometric basket."""

import numpy as np

from tests.grid.jumps import correlations, jump_cumulant
from tests.grid.reading import count_assets, curve, forwards, is_surface, per_asset, surface, terms, years

SAME_TIME = 1e-13  # Times this close differ by rounding alone.
MOST_CORRELATION = 0.99  # Beyond it, two assets diffuse along a line that falls between the nodes.


class Market:
    """A scenario's model up to `horizon`. The coordinates are `loadings @ log(prices)`."""

    def __init__(self, scenario, horizon):
        model, self.assets, self.horizon = scenario["model"], count_assets(scenario), horizon
        if "heston" in model:
            raise ValueError("the grid has no stochastic volatility")
        self.spot = np.full(self.assets, model["spot"], dtype=float)
        self.sources = model.get("jumps", ())
        given = enumerate(per_asset(model["volatility"], self.assets))
        self.surfaces = {asset: surface(scenario, value) for asset, value in given if is_surface(value)}
        self.dividends = list(self._dividends(scenario))
        self.loadings = self._loadings(terms(scenario))
        self.axes = len(self.loadings)
        self._read_curves(scenario)
        covariance = self.covariance(0, horizon)
        if self.axes == 2 and covariance[0, 1] ** 2 > MOST_CORRELATION**2 * covariance.diagonal().prod():
            raise ValueError("the grid cannot follow two assets that move as one")

    def _dividends(self, scenario):
        """Yield each dividend's time, and its cash and its fraction per asset."""
        model = scenario["model"]
        for dividend in model.get("discrete_dividends", ()):
            (time,), asset = years(scenario, dividend, "time", "date"), dividend.get("asset")
            asset = list(model["names"]).index(asset) if isinstance(asset, str) else asset
            pays = np.ones(self.assets) if asset is None else np.eye(self.assets)[asset]
            if 0 < time <= self.horizon + SAME_TIME:
                yield time, pays * dividend.get("amount", 0), pays * dividend.get("fraction", 0)

    def _loadings(self, contract):
        cash = any(amount.any() for _, amount, _ in self.dividends)
        self.geometric = contract.get("payoff", "").startswith("geometric")
        self.geometric &= not cash and "barrier" not in contract and not self.surfaces
        if self.geometric:
            return np.full((1, self.assets), contract.get("weights", 1 / self.assets), dtype=float)
        if self.assets > 2:
            raise ValueError("the grid prices one or two assets, or a geometric basket")
        return np.eye(self.assets)

    def _read_curves(self, scenario):
        """Tabulate the rate, drift and covariance on the pieces between all the curves' knots."""
        model, quanto = scenario["model"], scenario["model"].get("quanto", {})
        given = model["rate"], quanto.get("rate", model["rate"]), model.get("dividend", 0)
        tables = [[curve(scenario, v) for v in per_asset(value, self.assets)] for value in given]
        given = enumerate(per_asset(model["volatility"], self.assets))
        tables.append(
            [self._at_barrier(scenario, k) if is_surface(v) else curve(scenario, v) for k, v in given]
        )
        self.knots = knots = np.unique(np.concatenate([knots for table in tables for knots, _ in table]))
        self._starts, self._ends = np.append(-np.inf, knots), np.append(knots, np.inf)
        rate, growth, payout, variance = (
            np.transpose([forwards(quoted, self._ends, power) for quoted in table])
            for table, power in zip(tables, (1, 1, 1, 2), strict=True)
        )
        volatility = np.sqrt(variance.clip(0))
        self._volatility, self.correlation = (
            volatility,
            correlations(model.get("correlation", 0), self.assets),
        )
        self.growth = growth - payout - sum(jump_cumulant(s, np.eye(self.assets)) for s in self.sources)
        self.pull = np.full(self.assets, quanto.get("fx_volatility", 0)) * quanto.get("fx_correlation", 0)
        drift = self.growth - variance / 2 - volatility * self.pull
        exposure = volatility[:, None] * self.loadings
        self._rate, self._drift = rate[:, 0], drift @ self.loadings.T
        self._covariance = exposure @ self.correlation @ exposure.mT

    def _at_barrier(self, scenario, asset):
        """Return a surface's curve at the barrier, which sets how far paths overshoot it, or at the spot."""
        contract, (times, rows) = terms(scenario), self.surfaces[asset]
        barrier, initial = contract.get("barrier", 1), contract.get("initial", self.spot)
        level = barrier["level"] if isinstance(barrier, dict) else np.multiply(barrier, initial)
        local = np.array([np.interp(np.log(np.full(self.assets, level)[asset]), *row) for row in rows])
        return times, np.sqrt(np.cumsum(local**2 * np.diff(times, prepend=0)) / times)

    def volatility(self, asset, time, x):
        """Return an asset's volatility at the log-prices `x`."""
        if asset not in self.surfaces:
            return np.full_like(x, self._volatility[np.searchsorted(self.knots, time), asset])
        times, rows = self.surfaces[asset]
        return np.interp(x, *rows[np.searchsorted(times[:-1], time)])

    def _integral(self, values, start, end):
        lengths = np.clip(end, self._starts, self._ends) - np.clip(start, self._starts, self._ends)
        return np.tensordot(lengths, values, 1)

    def discount(self, time):
        return np.exp(-self._integral(self._rate, 0, time))

    def drift(self, time):
        return self._integral(self._drift, 0, time)

    def covariance(self, start, end):
        return self._integral(self._covariance, start, end)

    def deviation(self, start, end):
        return np.sqrt(np.diag(self.covariance(start, end)).clip(0))

    def jumps(self, z):
        """Return the cumulant of a year's jumps, for `z` of shape (..., axes)."""
        return sum((jump_cumulant(s, z @ self.loadings) for s in self.sources), np.zeros(z.shape[:-1]))

    def falls(self, time):
        """Return the dividends paid at `time`, each as its cash per asset and its move of the coordinates."""
        paid = [dividend for dividend in self.dividends if abs(dividend[0] - time) <= SAME_TIME]
        return [(amount, self.loadings @ np.log1p(-fraction)) for _, amount, fraction in paid]
