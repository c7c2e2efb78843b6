"""A note on one Heston asset, by finite differences in the log-price and the variance.

Its barrier is looked at only at maturity, and it may be called on every date. The nodes do not move with the
market, so differences between two prices are smooth. Prices are good to about 1e-4 of the notional.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.sparse.linalg import splu

LOGS = 0.12 * np.sinh(np.linspace(-3.6, 3, 221)) - 0.1  # of the price over the initial one
VARIANCES = 0.01 * np.sinh(np.linspace(0, 5.7, 41))
STEPS = 16  # between dates. The first is four implicit quarters, which damp the payoff's jumps.


def derivatives(nodes):
    """Return the first and the second, as matrices. At both ends the value is taken to be linear."""
    first = np.gradient(np.eye(len(nodes)), nodes, axis=0)
    second, gaps = np.zeros_like(first), np.diff(nodes)
    for k, (below, above) in enumerate(itertools.pairwise(gaps), 1):
        second[k, k - 1 : k + 2] = (
            2 * np.array([above, -below - above, below]) / (below * above * (below + above))
        )
    return sparse.csr_array(first), sparse.csr_array(second)


def generator(rate, kappa, theta, sigma, rho):
    (dx, dxx), (dv, dvv), v = derivatives(LOGS), derivatives(VARIANCES), sparse.diags(VARIANCES)
    same_x, same_v = sparse.eye(len(LOGS)), sparse.eye(len(VARIANCES))
    of_price = sparse.kron(dxx - dx, v / 2) + sparse.kron(rate * (dx - same_x), same_v)
    of_variance = sparse.kron(same_x, sigma**2 / 2 * v @ dvv + kappa * (theta * same_v - v) @ dv)
    return of_price + of_variance + sparse.kron(dx, rho * sigma * v @ dv)


def above(level):
    """Return the share of each node's cell that lies above a level."""
    edges = np.concatenate([[-9], (LOGS[1:] + LOGS[:-1]) / 2, [9]])
    return np.clip((edges[1:] - np.log(level)) / np.diff(edges), 0, 1)[:, None]


def heston_note(scenario):
    model, note = scenario["model"], scenario["note"]
    v0, *rest = (np.ravel(model["heston"][key])[0] for key in ("v0", "kappa", "theta", "sigma", "rho"))
    motion = generator(model["rate"], *rest) * (note["maturity"] / note["periods"] / STEPS)
    same = sparse.eye(motion.shape[0])
    quarter, half = (splu((same - motion * share).tocsc()) for share in (1 / 4, 1 / 2))
    coupon = note["coupon_per_period"] * above(note.get("coupon_barrier") or 1e-9)
    value = above(note["barrier"]) + (1 - above(note["barrier"])) * np.exp(LOGS)[:, None] + 0 * VARIANCES
    for date in range(note["periods"], 0, -1):
        if date < note["periods"]:
            value = np.minimum(value, 1) if note["call"] == "issuer" else value + above(1) * (1 - value)
        flat = (value + coupon).ravel()
        for _ in range(4):
            flat = quarter.solve(flat)
        for _ in range(STEPS - 1):
            flat = 2 * half.solve(flat) - flat
        value = flat.reshape(value.shape)
    today = np.log(np.ravel(model["spot"])[0] / np.ravel(note["initial"])[0])
    return 100 * RectBivariateSpline(LOGS, VARIANCES, value)(today, v0).item()
