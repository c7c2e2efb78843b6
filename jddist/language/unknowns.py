"""Placeholders for the numbers that depend on prices, and what a date does with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from jddist.language.arithmetic import TESTS, Scalar, Value
from jddist.language.product import ScriptError

_NONE = frozenset[str | int]()


@dataclass(slots=True, unsafe_hash=True)  # It is never changed, and a frozen one takes twice as long to make.
class Unknown:
    """A number that differs from path to path.

    Attributes
    ----------
    sources : frozenset
        What it is computed from: items of variables by their `slots`, and assets by their positions.
    flag : bool
        Whether it is always 0 or 1.
    positive : bool
        Whether it is never below 0.
    """

    sources: frozenset[str | int]
    flag: bool = False
    positive: bool = False


def is_flag(scalar: Scalar) -> bool:
    return scalar in (0.0, 1.0) if type(scalar) is float else scalar.flag


def is_positive(scalar: Scalar) -> bool:
    return scalar >= 0 if type(scalar) is float else scalar.positive


def sources_of(*scalars: Scalar) -> frozenset[str | int]:
    sources = _NONE
    for scalar in scalars:
        if type(scalar) is Unknown and not scalar.sources <= sources:
            sources = sources | scalar.sources if sources else scalar.sources
    return sources


def unknown(name: str, *scalars: Scalar) -> Unknown:
    """The algebra of placeholders."""
    if name in TESTS:
        first = scalars[0]
        return first if name == "truth" and first.flag else Unknown(sources_of(*scalars), True, True)
    operands = scalars[1:] if name == "where" else scalars
    flag = name in ("where", "min", "max", "*") and all(map(is_flag, operands))
    if name in ("where", "min", "+", "*", "/", "**", "floor"):
        positive = all(map(is_positive, operands))
    else:
        positive = (
            flag or name in ("abs", "exp", "sqrt") or (name == "max" and any(map(is_positive, operands)))
        )
    return Unknown(sources_of(*scalars), flag, positive)


def slots(name: str, value: Value) -> Iterator[tuple[str, Scalar]]:
    """Yield a variable's numbers, each with a name of its own: ``total``, or ``last[0]`` and ``last[1]``."""
    if not isinstance(value, tuple):
        yield name, value
    else:
        yield from ((f"{name}[{position}]", item) for position, item in enumerate(value))


def flattened(variables: Mapping[str, Value]) -> dict[str, Scalar]:
    """Return every number of these variables by its slot."""
    return {slot: scalar for name, value in variables.items() for slot, scalar in slots(name, value)}


def filled(variables: Mapping[str, Value], numbers: Mapping[str, Scalar]) -> dict[str, Value]:
    """Return the variables with these numbers in their slots."""
    result = {}
    for name, value in variables.items():
        items = [numbers.get(slot, scalar) for slot, scalar in slots(name, value)]
        result[name] = type(value)(items) if isinstance(value, tuple) else items[0]
    return result


def broadcast(value: Value, like: Value) -> Value:
    """Return a number once for each item, if `like` is a list."""
    return (value,) * len(like) if isinstance(like, tuple) and not isinstance(value, tuple) else value


@dataclass
class Effects:
    """The actions of one date, as far as they show without prices.

    Attributes
    ----------
    certain : bool
        Whether all paths are still under way, so that what fails for all of them is an error at once.
    sources : set
        What the actions depend on.
    choosers : set of str
    payments : set of float
        The later times at which cash is paid.
    """

    certain: bool = True
    sources: set[str | int] = field(default_factory=set)
    choosers: set[str] = field(default_factory=set)
    payments: set[float] = field(default_factory=set)

    def pay(self, amount: Scalar, when: float | None, where: Scalar) -> None:
        self.sources |= sources_of(amount, where)
        if when is not None:
            self.payments.add(when)

    def choose(self, side: str, amount: Scalar, when: float | None, where: Scalar) -> None:
        self.pay(amount, when, where)
        self.choosers.add(side)

    def end(self, where: Scalar) -> None:
        self.sources |= sources_of(where)
        self.certain = False

    def mark(self, words: str, where: Scalar) -> None:
        self.sources |= sources_of(where)

    def check(self, value: Scalar, message: str, where: Scalar) -> None:
        if type(value) is type(where) is float and self.certain:
            raise ScriptError(message)
        self.sources |= sources_of(value, where)
