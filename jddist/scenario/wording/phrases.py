"""The pieces of sentences about a stored input: amounts, shares, lists and curves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from jddist.parsing.numerals import to_number
from jddist.parsing.words import counted, exact, moment
from jddist.scenario.times import DAILY
from jddist.scenario.wording.stored import Part, Stored, listed

Write = Callable[[Any], str]

_WATCHED = {
    "exercise": "on the exercise dates after today",
    "observations": "on the observations",
    "maturity": "at maturity only",
    "continuous": "continuously",
}
_ON_DATES = ("exercise", "observations", "maturity")
_MOST_NAMED = 10  # assets in a heading
MOST_ITEMS = 64  # A five-year note's monthly dates fit. Longer lists are left to the scenario file.


def amount(value: float | str) -> str:
    """A number of the input, which may be stored with a percent sign."""
    return exact(to_number(value))


def share(value: float | str) -> str:
    """A fraction, in per cent."""
    return f"{100 * to_number(value):z,.10g}%"


def series(items: Iterable[str], between: str = ", ", last: str = " and ") -> str:
    """``a``, ``a and b``, ``a, b and c``."""
    *first, final = items
    if len(first) >= MOST_ITEMS:
        left = len(first) + 1 - (MOST_ITEMS - 1)
        first, final = first[: MOST_ITEMS - 1], f"{left:,} more (see the scenario file)"
    return between.join(first) + last + final if first else final


def moments(times: Sequence[str | float]) -> str:
    """``on`` some dates, or ``at`` some times."""
    if isinstance(times[0], str):
        return f"on {series(map(str, times))}"
    return f"at {series([*(f'{time:.6g}' for time in times[:-1]), moment(times[-1])])}"


def assets_of(trade: Stored) -> list[str]:
    """What to call each asset."""
    return trade.names or (["the asset"] if trade.assets == 1 else [f"asset {k}" for k in trade.labels])


def varies(value: Any) -> bool:
    """Whether it is a list whose items differ."""
    return isinstance(value, list) and value.count(value[0]) < len(value)


def per_asset(value: Any, trade: Stored, write: Write = amount) -> str:
    """One value if the assets share it; else each with its asset."""
    if not varies(value):
        return write(listed(value)[0])
    return series(f"{write(item)} for {name}" for item, name in zip(value, assets_of(trade), strict=True))


def per_date(value: Any) -> str:
    """One share if the observations have the same; else each in turn."""
    return f"in turn {series(map(share, value))}" if varies(value) else share(listed(value)[0])


def term(value: Any) -> str:
    """A rate, a yield or a volatility: flat, or a curve by its knots."""
    if not isinstance(value, Mapping):
        return share(value)
    factors = value.get("discounts")
    figures = map(amount, factors) if factors else map(share, value["values"])
    knots = zip(figures, value.get("times") or value["dates"], strict=True)
    kind = "discount factors " if factors else ""
    return f"by a curve ({kind}{series(f'{figure} to {moment(end)}' for figure, end in knots)})"


def pairs(value: Any, trade: Stored) -> str:
    """A correlation: one number for all pairs, or each pair's."""
    if not isinstance(value, list):
        return amount(value)
    names = assets_of(trade)
    each = [(row[j], i, j) for i, row in enumerate(value) for j in range(i + 1, len(row))]
    figures = [figure for figure, _, _ in each]
    if min(figures) == max(figures):
        return amount(figures[0])
    if len(each) > MOST_ITEMS:
        return (
            f"between {amount(min(figures))} and {amount(max(figures))}, by the matrix in the scenario file"
        )
    return series(f"{amount(figure)} for {names[i]} with {names[j]}" for figure, i, j in each)


def sentence(text: str) -> str:
    return text[0].upper() + text[1:] + "."


def underlying_assets(trade: Stored) -> str:
    named = trade.names and trade.assets <= _MOST_NAMED
    return (
        series(assets_of(trade)) if named else "one asset" if trade.assets == 1 else f"{trade.assets} assets"
    )


def watched(watch: str | int, terms: Part) -> str:
    """When a barrier is monitored, with the trade's calendar and start."""
    since = f" after {terms['start_date']}" if "start_date" in terms and watch not in _ON_DATES else ""
    if watch == DAILY and "calendar" in terms:
        return f"on each business day of {series(terms['calendar'])}{since}"
    return (_WATCHED[watch] if isinstance(watch, str) else f"{counted(watch, 'time')} a year") + since


def touched(barrier: Part) -> str:
    return f"{'already' if barrier['touched'] else 'not yet'} been touched"


def last_day(terms: Part) -> str:
    return moment(terms.get("expiry") or terms["maturity"])
