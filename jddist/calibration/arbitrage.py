"""Quotes that cannot all be prices, whatever the model.

Real sheets hold a few, from stale or interpolated quotes, and a least-squares fit passes between them. So
they earn a notice and not a refusal.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from jddist.calibration import black
from jddist.calibration.black import Array
from jddist.calibration.cumulants import Mask
from jddist.calibration.quotes import Quote
from jddist.calibration.smile import Smile
from jddist.calibration.transform import Index

# A breach that goes away if each volatility moves by this much, or within its spread, is not named.
_ROUNDING = 5e-4
# Of the forward: a breach below this is the rounding of the prices computed here.
_NEGLIGIBLE = 1e-12
# In standard deviations: an option farther from the money is worth under 1e-16 of the forward.
FARTHEST = 8
_MOST_NAMED = 3
_ROW = re.compile(r".*, (?=row )")

_Breach = tuple[float, Sequence[int]]
"""By how much of the forward some quotes break a rule, and their positions."""


def notices(smile: Smile, quotes: Sequence[Quote]) -> Iterator[str]:
    """Describe each kind of arbitrage among an asset's quotes, with the largest breaches first."""
    slack = np.maximum([(q.spread[1] - q.spread[0]) / 2 if q.spread else 0 for q in quotes], _ROUNDING)
    low, high = _calls(smile, -slack), _calls(smile, slack)
    slices = smile.slices()
    strike = np.exp(smile.moneyness)
    rules = {
        "a call is worth more than one of a lower strike, or a put more than one of a higher strike": [
            breach for part in slices for breach in _spreads(part, strike, low, high)
        ],
        "a butterfly of three neighbouring strikes has a negative price": [
            breach for part in slices for breach in _butterflies(part, strike, low, high)
        ],
        "the total variance (volatility squared times maturity) falls from one maturity to the next": [
            breach for pair in itertools.pairwise(slices) for breach in _calendars(*pair, smile, low, high)
        ],
    }
    for rule, breaches in rules.items():
        if found := sorted((breach for breach in breaches if breach[0] > _NEGLIGIBLE), key=lambda b: -b[0]):
            rows = named([[quotes[n] for n in where] for _, where in found])
            yield (
                f"some quotes cannot all be prices, as {rule} ({rows}). No model can match them; check them, "
                "or give them a weight of 0"
            )
    if far := [[quotes[n]] for n in np.flatnonzero(worthless(smile)).tolist()]:
        yield (
            f"some quotes cannot be prices, as their strikes are over {FARTHEST} standard deviations from "
            f"the forward, where an option is worth nothing ({named(far)}). They "
            "count in the fit like any other; check them, or give them a weight of 0"
        )


def worthless(smile: Smile) -> Mask:
    """Tell which quotes are so far from the money that no market could have priced them."""
    return np.abs(smile.moneyness) > FARTHEST * smile.volatility * np.sqrt(smile.maturity)


def named(groups: Sequence[Sequence[Quote]]) -> str:
    """Name the first few groups of quotes by their rows. All are of one file, which is left unsaid."""
    rows = [", ".join(_ROW.sub("", quote.place) for quote in group) for group in groups[:_MOST_NAMED]]
    return "; ".join(rows) + f"; and {len(groups) - _MOST_NAMED:,} more" * (len(groups) > _MOST_NAMED)


def _calls(smile: Smile, bump: Array) -> Array:
    volatility = np.maximum(smile.volatility + bump, smile.volatility / 2)
    outside = np.exp(black.log_price(smile.moneyness, volatility * np.sqrt(smile.maturity))[0])
    return outside + np.maximum(-np.expm1(smile.moneyness), 0)


def _spreads(part: Index, strike: Array, low: Array, high: Array) -> Iterator[_Breach]:
    for a, b in itertools.pairwise(part):
        yield max(low[b] - high[a], low[a] - high[b] - (strike[b] - strike[a])), (a, b)


def _butterflies(part: Index, strike: Array, low: Array, high: Array) -> Iterator[_Breach]:
    for a, b, c in zip(part, part[1:], part[2:], strict=False):
        if strike[a] < strike[b] < strike[c]:
            yield low[b] - np.interp(strike[b], strike[[a, c]], high[[a, c]]), (a, b, c)


def _calendars(early: Index, late: Index, smile: Smile, low: Array, high: Array) -> Iterator[_Breach]:
    """Compare each earlier call with the chord of the later ones, which lies above any later price.

    Strikes are in units of each forward. The rule does not hold across a cash dividend.
    """
    if smile.shift[late].any():
        return
    strike = np.exp(smile.moneyness)
    chords = np.interp(strike[early], strike[late], high[late], left=np.inf)
    for a, chord in zip(early, chords, strict=True):
        yield low[a] - chord, (a, late[np.abs(strike[late] - strike[a]).argmin()])
