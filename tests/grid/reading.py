"""A scenario's dates, curves and per-asset values as plain numbers."""

import datetime as dt

import numpy as np


def terms(scenario):
    return scenario.get("option") or scenario["note"]


def years(scenario, table, times_key, dates_key):
    """Return the times that `table` gives in years or as dates, or None if it gives neither."""
    if times_key in table:
        return np.ravel(table[times_key]).astype(float)
    if dates_key not in table:
        return None
    calendar = scenario | terms(scenario)
    today = dt.date.fromisoformat(str(calendar["valuation_date"]))
    days = [(dt.date.fromisoformat(str(date)) - today).days for date in np.ravel(table[dates_key])]
    return np.array(days) / (360 if calendar.get("day_count") == "ACT/360" else 365)


def dates(scenario, noun):
    """Return the contract's exercise or observation times. A regular schedule starts today."""
    table = terms(scenario)
    listed = years(scenario, table, f"{noun}_times", f"{noun}_dates")
    if listed is not None:
        return np.sort(listed)
    (maturity,) = years(scenario, table, "maturity", "expiry")
    return np.linspace(0, maturity, table.get("periods", 1) + 1)


def count_assets(scenario):
    model, contract = scenario["model"], terms(scenario)
    tables = [model, model.get("quanto", {}), *model.get("jumps", ())]
    values = [v for table in tables for k, v in table.items() if k not in ("jumps", "discrete_dividends")]
    values += [contract.get("weights"), contract.get("initial")]
    return model.get("assets", next((len(v) for v in values if isinstance(v, list | tuple)), 1))


def per_asset(value, assets):
    return list(value) if isinstance(value, list | tuple) else [value] * assets


def curve(scenario, value):
    """Return the knots and quoted values of a curve or a number."""
    if not isinstance(value, dict):
        return np.ones(1), np.full(1, float(value))
    knots = years(scenario, value, "times", "dates")
    return knots, np.array(value["values"]) if "values" in value else -np.log(value["discounts"]) / knots


def is_surface(value):
    return isinstance(value, dict) and "local" in value


def surface(scenario, value):
    """Return the times at which a local volatility's rows end, and each row's log-prices and volatilities."""
    times, local = years(scenario, value, "times", "dates"), value["local"]
    prices = value["prices"] if np.ndim(value["prices"][0]) else [value["prices"]] * len(local)
    return times, [(np.log(knots), np.array(row)) for knots, row in zip(prices, local, strict=True)]


def forwards(quoted, times, power=1):
    """Return a curve's instantaneous values at `times`. Volatilities add up in the `power` 2."""
    knots, values = quoted
    slopes = np.diff(knots * values**power, prepend=0) / np.diff(knots, prepend=0)
    return slopes[np.searchsorted(knots[:-1], times)]


def shifted(scenario, value, step):
    """Return a surface, a curve or a number with all its quoted values moved by `step`."""
    if is_surface(value):
        return value | {"local": [list(np.add(row, step)) for row in value["local"]]}
    knots, values = curve(scenario, value)
    return {"times": list(knots), "values": list(values + step)}
