"""Sensitivities as differences of prices that share no code with jddist, and the check against them."""

import copy
import math

import numpy as np
import pandas as pd
from scipy.integrate import quad


def slope(price, scenario, path, step, h=1e-3, relative=False):
    """Return the central difference in the number at a dotted `path`, or in several, times `step`."""

    def at(move):
        moved = copy.deepcopy(scenario)
        for one in path.split():
            *steps, last = (int(key) if key.isdigit() else key for key in one.split("."))
            node = moved
            for key in steps:
                node = node[key]
            node[last] += move * (node[last] if relative else 1)
        return price(moved)

    return (at(h) - at(-h)) / (2 * h) * step


def by_label(rows):
    """Return each row's value and standard error under its risk, and its asset, other and bucket if any."""
    return {
        tuple(part for part in (row.risk, row.asset, row.other, row.bucket) if not pd.isna(part)): (
            row.value,
            row.se,
        )
        for row in rows.itertuples()
    }


def assert_agree(rows, references, within=0.03, rounded=2e-3):
    """Each reference is within four errors of its row, and the errors are small enough to show `within`."""
    found = by_label(rows)
    for label, reference in references.items():
        value, error = found[label]
        largest = max(abs(other) for key, other in references.items() if key[0] == label[0])
        assert abs(value - reference) <= 4 * error + rounded * largest + 1e-9, (
            label,
            value,
            error,
            reference,
        )
        assert error <= within * largest + 1e-9, (label, value, error, reference)


def heston_put(scenario):
    """Lewis's integral, with the characteristic function in the form of Albrecher and others (2007)."""
    model, (years,), strike = (
        scenario["model"],
        scenario["option"]["exercise_times"],
        scenario["option"]["strike"],
    )
    v0, kappa, theta, sigma, rho = (
        np.ravel(model["heston"][key])[0] for key in ("v0", "kappa", "theta", "sigma", "rho")
    )
    forward = model["spot"] * math.exp(model["rate"] * years)

    def integrand(u):
        b = kappa - rho * sigma * (1j * u + 0.5)
        d = np.sqrt(b**2 + sigma**2 * (u**2 + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d * years)
        exponent = kappa * theta * ((b - d) * years - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent += v0 * (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(exponent / sigma**2 + 1j * u * math.log(forward / strike)).real / (u**2 + 0.25)

    integral = quad(integrand, 0, 400, limit=400, epsabs=1e-11)[0]
    return (strike - math.sqrt(forward * strike) * integral / math.pi) * math.exp(-model["rate"] * years)
