"""What the methods need to know of a contract that names no payoff, read off its logic.

All but the sign of its value only shapes the fit, so a poor reading widens an interval and no more.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts import ranges
from jddist.contracts.day import ISSUER, Choice, Payment
from jddist.contracts.expressions import Expr, Value
from jddist.contracts.payoff import FEW_ASSETS, Aggregator
from jddist.contracts.payoffs import Aggregate
from jddist.methods.timeline import Timeline
from jddist.processes.process import Process

_MOST_LEVELS = 4  # that a first guess puts kinks at
_NEAR = 5.0  # A kink beyond this factor from today's level is too far to matter.
_MOST_RATIOS = 6  # of a price to a number, that are each a feature
_TRIED_MOVES = np.array([-2.0, -1.0, -0.3, 0.3, 1.0, 2.0])  # standard deviations, to learn the money's size


class Extent(NamedTuple):
    """Whether the value is never below 0, whether it is bounded, and its power of the prices if not."""

    nonnegative: bool
    bounded: bool
    power: float


def extent(timeline: Timeline) -> Extent:
    """By interval arithmetic, from date to date."""
    names = [("number", k) for k in range(len(timeline.numbers))]
    given: dict[tuple, ranges.Range] = {
        name: (v.today, v.today) for name, v in zip(names, timeline.numbers, strict=True)
    }
    given[("output",)], growing = (0, timeline.outputs), dict.fromkeys(names, 0.0)
    nonnegative, bounded, power = True, True, 0.0
    for date in timeline.dates:
        paid = [event for event in timeline.day(date).events if isinstance(event, Payment | Choice)]
        roots = [*timeline.transition(date).numbers, *(event.amount for event in paid)]
        spans = ranges.of(roots, given)
        unbounded = not np.isfinite(spans).all()
        powers = ranges.powers(roots, given, growing) if unbounded else [0.0] * len(roots)
        for event, (low, high), own in zip(paid, spans[len(names) :], powers[len(names) :], strict=True):
            obliged = getattr(event, "side", ISSUER) == ISSUER
            nonnegative &= low >= 0 or not obliged
            if not (math.isfinite(high) and (math.isfinite(low) or not obliged)):
                bounded, power = False, max(power, own)
        given.update(zip(names, spans, strict=False))
        growing.update(zip(names, powers, strict=False))
    return Extent(nonnegative, bounded, power)


class _Term(NamedTuple):
    """An aggregate of some prices, each times a weight, with a constant added."""

    family: str
    weights: tuple[tuple[int, float], ...]
    constant: float = 0.0


def _aggregates(nodes: Sequence[Expr]) -> dict[Any, _Term]:
    """The expressions that are a price, or the sum, least or greatest of some, scaled and shifted."""
    found: dict[Any, _Term] = {}
    for node in nodes:
        if node.operation == "input" and node.key[0] == "price":
            found[node] = _Term("price", ((node.key[1], 1.0),))
        elif len(node.operands) == 2 and (
            term := _combined(node.operation, *(found.get(x, x) for x in node.operands))
        ):
            found[node] = term
    return found


def _scaled(term: _Term, factor: float, shift: float = 0.0) -> _Term:
    opposite = {"minimum": "maximum", "maximum": "minimum"} if factor < 0 else {}
    weights = tuple((asset, weight * factor) for asset, weight in term.weights)
    return _Term(opposite.get(term.family, term.family), weights, term.constant * factor + shift)


def _combined(operation: str, a: Any, b: Any) -> _Term | None:
    if isinstance(a, _Term) and isinstance(b, float):
        factor = {"add": 1.0, "multiply": b, "divide": 1 / b if b else None}.get(operation)
        return _scaled(a, factor, b if operation == "add" else 0.0) if factor else None
    if isinstance(a, float) and isinstance(b, _Term):
        return _scaled(b, -1, a) if operation == "subtract" else None
    if not (isinstance(a, _Term) and isinstance(b, _Term)):
        return None
    if operation == "subtract":
        operation, b = "add", _scaled(b, -1)
    if not ({a.family, b.family} <= {"price", operation} and operation in ("add", "minimum", "maximum")):
        return None
    if operation == "add":
        return _Term(operation, a.weights + b.weights, a.constant + b.constant)
    return _Term(operation, a.weights + b.weights, a.constant) if a.constant == b.constant else None


def _aggregator(term: _Term, assets: int) -> Aggregator | None:
    """The aggregator of which a term is a multiple, if it takes every asset once."""
    weights = np.zeros(assets)
    np.add.at(weights, *map(list, zip(*term.weights, strict=True)))
    if assets == 1:
        return Aggregator("extreme", np.abs(weights)) if weights.any() else None
    if term.family == "add":
        return Aggregator("sum", weights) if weights.any() else None
    if len(term.weights) != assets or not ((weights > 0).all() or (weights < 0).all()):
        return None
    return Aggregator(
        "extreme", np.abs(weights), int(np.sign(weights[0])) * (1 if term.family == "maximum" else -1)
    )


def _value(aggregator: Aggregator, prices: np.ndarray) -> float:
    parts = aggregator.weights * prices
    return float(
        parts.sum() if aggregator.family == "sum" else aggregator.side * (aggregator.side * parts).max()
    )


def _normalised(aggregator: Aggregator, spot: np.ndarray) -> Aggregator:
    size = (
        np.abs(aggregator.weights) @ spot * np.sign(aggregator.weights.sum() or 1)
        if aggregator.family == "sum"
        else _value(aggregator, spot)
    )
    return aggregator._replace(weights=aggregator.weights / size)


def _name(aggregator: Aggregator) -> tuple:
    return aggregator.family, aggregator.side, *(float(f"{weight:.9g}") for weight in aggregator.weights)


def _uses(timeline: Timeline, spot: np.ndarray) -> Iterator[tuple[Aggregator, float | None]]:
    """Each use of an aggregate by something else, with the level at which that has a kink or a jump."""
    days = [timeline.day(date) for date in reversed(timeline.dates)]
    events = [event for day in days for event in day.events]
    roots = [*(f for e in events for f in e), *(v for day in days for v in (day.alive, *day.state.values()))]
    nodes = timeline.expressions
    terms = _aggregates(nodes)
    uses: list[tuple[Value, Value | None]] = [(e.amount, 0.0) for e in events if isinstance(e, Choice)]
    uses += [(root, None) for root in roots if isinstance(root, Expr)]
    for node in nodes:
        if node not in terms:
            compares = node.operation in ("minimum", "maximum", "less", "less_equal")
            uses += [(x, node.operands[1 - k] if compares else None) for k, x in enumerate(node.operands)]
    for used, against in uses:
        if (term := terms.get(used)) and (aggregator := _aggregator(term, len(spot))):
            aggregator = _normalised(aggregator, spot)
            asset = int(np.argmax(np.abs(aggregator.weights)))
            factor = sum(weight for k, weight in term.weights if k == asset) / aggregator.weights[asset]
            yield aggregator, (against - term.constant) / factor if isinstance(against, float) else None


def _money(timeline: Timeline, process: Process) -> float:
    """The typical size of all the cash, along a few paths on which the prices move together."""
    stdev = np.sqrt(np.diag(process.proxy.total))[:, None]
    total, best = np.zeros((2, len(_TRIED_MOVES)))
    state = {("number", k): v.today for k, v in enumerate(timeline.numbers)} | {("output",): 0.0}
    alive = np.ones(len(_TRIED_MOVES))
    for date in timeline.dates:
        day = timeline.day(date, 0)
        prices = process.spot[:, None] * np.exp(np.minimum(stdev * day.time**0.5, 1) * _TRIED_MOVES)
        paid, after = [e for e in day.events if isinstance(e, Payment | Choice)], timeline.transition(date, 0)

        def read(key: tuple, prices: np.ndarray = prices) -> np.ndarray | float:
            return state[key] if key in state else 0.0 if key[0] == "touched" else prices[key[1]]

        going, *values = ex.Formulas([day.alive, *(e.amount for e in paid), *after.numbers])(read)
        for event, amount in zip(paid, values, strict=False):
            size = alive * np.abs(np.nan_to_num(amount, posinf=0, neginf=0))
            total, best = (
                (total, np.maximum(best, size)) if isinstance(event, Choice) else (total + size, best)
            )
        state.update({("number", k): value for k, value in enumerate(values[len(paid) :])})
        alive = alive * going
    return float(np.maximum(total, best).max()) or float(process.scales.max())


def payoff_of(timeline: Timeline, process: Process) -> tuple[Aggregate, list[float]]:
    """The aggregate of the prices that the logic uses most, with the levels that it is compared with."""
    spot, uses = process.spot, list(_uses(timeline, process.spot))
    monitors = [period.monitor for period in timeline.periods if period.monitor]
    barriers = list(dict.fromkeys(barrier for monitor in monitors for barrier in monitor.barriers))
    if uses:
        ((most, _),) = Counter(_name(aggregator) for aggregator, _ in uses).most_common(1)
        aggregator = next(aggregator for aggregator, _ in uses if _name(aggregator) == most)
    elif len(spot) > 1 and (side := _side(timeline)):
        aggregator = Aggregator("extreme", 1 / spot, side)
    else:
        aggregator = _normalised(Aggregator("sum" if len(spot) > 1 else "extreme", 1 / spot), spot)
    levels = [_value(aggregator, np.array(barrier.levels)) for barrier in barriers]
    levels += [level for used, level in uses if level is not None and _name(used) == _name(aggregator)]
    near = [
        level for level in levels if abs(level) < _NEAR and (level > 1 / _NEAR or aggregator.family == "sum")
    ]
    named = list(dict.fromkeys(round(level, 3) for level in near))
    if len(named) > _MOST_LEVELS:
        named = [named[0], *np.quantile(named, np.linspace(0, 1, _MOST_LEVELS - 1)).tolist()]
    _, bounded, power = extent(timeline)
    return Aggregate(aggregator, _money(timeline, process), bounded, process, power), named or [1.0]


def _side(timeline: Timeline) -> int:
    """-1 if the logic takes the least of several prices, however scaled; 1 if the greatest; else 0."""
    assets: dict[Value, frozenset[int]] = {}
    for node in timeline.expressions:
        own = (
            [node.key[1]]
            if node.operation == "input" and node.key[0] in ("price", "lowest", "highest")
            else []
        )
        parts = [assets.get(x, frozenset()) for x in node.operands]
        assets[node] = frozenset(own).union(*parts)
        if (
            node.operation in ("minimum", "maximum")
            and not node.boolean
            and all(parts)
            and parts[0] != parts[1]
        ):
            return 1 if node.operation == "maximum" else -1
    return 0


class StateFeatures:
    """A value function's features beyond the aggregate's: the numbers, and prices as the logic reads them.

    Attributes
    ----------
    count : int
    """

    def __init__(self, timeline: Timeline, process: Process, own_prices: bool) -> None:
        self._timeline, self._scales = timeline, process.scales.tolist()
        divisions = (
            [n.operands for n in timeline.expressions if n.operation == "divide"] if timeline.numbers else []
        )
        pairs = [[getattr(x, "key", None) or ("", 0) for x in operands] for operands in divisions]
        self._ratios = sorted(
            {(a[1], b[1]) for a, b in pairs if a[0] in ("price", "lowest", "highest") and b[0] == "number"}
        )
        divisors = {number for _, number in self._ratios}
        self._numbers = [k for k in range(len(timeline.numbers)) if k not in divisors or len(divisors) == 1]
        self._prices = range(len(self._scales) if own_prices and 1 < len(self._scales) <= FEW_ASSETS else 0)
        numbers = [ex.unknown("number", k) for k in range(len(timeline.numbers))]
        self.count = len(self.of(0, numbers))

    def of(self, date: int, numbers: Sequence[Value]) -> list[Value]:
        """As formulas, for the `numbers` after a date. One that no later date reads counts as 0."""
        kept = self._timeline.remembered[date] if numbers else set()
        prices = {asset: ex.unknown("price", asset) for asset in (*self._prices, *dict(self._ratios))}
        ratios = [ex.divide(prices[asset], numbers[k]) if k in kept else 0.0 for asset, k in self._ratios]
        if len(ratios) > 1:
            pooled = [ex.minimum(*ratios), ex.maximum(*ratios), ex.divide(sum(ratios), len(ratios))]
            ratios = pooled + ratios[: len(ratios) * (len(ratios) <= _MOST_RATIOS)]
        own = [ex.multiply(prices[asset], 1 / self._scales[asset]) for asset in self._prices]
        return [*(numbers[k] if k in kept else 0.0 for k in self._numbers), *ratios, *own]


def needs_own_prices(timeline: Timeline, process: Process) -> bool:
    """Whether the logic reads the prices otherwise than through one aggregate of them all."""
    if timeline.contract.payoff is not None or len(process.spot) == 1:
        return False
    return len({_name(aggregator) for aggregator, _ in _uses(timeline, process.spot)}) != 1
