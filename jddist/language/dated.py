"""A product with its terms, laid out in time: the dates, what runs on each, and what is carried between.

The state is read off the script. A number is carried from a date only if it differs between paths and a later
date reads it. All else is the same on every path, and is worked out here once.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from jddist.errors import InputError
from jddist.language import limits
from jddist.language.arithmetic import Value
from jddist.language.interpreter import SAME_MOMENT, Interpreter, Variables
from jddist.language.monitoring import Monitoring, monitoring_of
from jddist.language.product import Block, Product
from jddist.language.unknowns import Effects, Unknown, broadcast, filled, flattened, sources_of, unknown

Pairs = tuple[tuple[str, Value], ...]
_ONLY_FLAGS = (
    'a block on an every = "continuous" schedule may only set flags when prices cross fixed levels, as in '
    "`if any(spot < barrier): touched = True`; move the rest to a block with dates"
)


class Window(NamedTuple):
    """Every moment from one time to another, in years."""

    start: float
    end: float

    def __eq__(self, other: object) -> bool:
        """It is not the list of its two ends."""
        return isinstance(other, Window) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))


class MonitoredBlocks(NamedTuple):
    """Blocks that run on the extremes of the prices over `times`, or with None over the whole period."""

    blocks: tuple[Block, ...]
    times: tuple[float, ...] | None
    monitoring: Monitoring


@dataclass
class Stage:
    """The monitoring of a period, or the blocks of a date.

    Attributes
    ----------
    before, after : dict
        The variables, with an `Unknown` for each number that differs between paths.
    ends : bool
        Whether every path ends here.
    state : tuple of str
        The slots of `before` that are unknown, and that this stage or a later one reads.
    assets : tuple of int
        The assets whose prices matter here.
    """

    before: Variables
    after: Variables
    effects: Effects = field(default_factory=Effects)
    ends: bool = False
    state: tuple[str, ...] = ()
    assets: tuple[int, ...] = ()


class ScriptDate(NamedTuple):
    """One date, with the period that leads to it. `runs` are its blocks, each with its own count."""

    time: float
    watch: MonitoredBlocks | None
    runs: tuple[tuple[Block, int], ...]
    period: Stage
    date: Stage


class _NeedsDates(Exception):
    """A block that was taken to be monitored must run on dates of its own."""


class DatedScript:
    """The steps of a contract. Building one checks the script against its terms, and raises `InputError`.

    Parameters
    ----------
    terms : mapping
        A number or a tuple for each term, and a `Window` for a continuous schedule. Times are in years.
    today : dict, optional
        The variables after today. With them the steps are those to come; else they are all, and today is
        one of them if any is past.

    Attributes
    ----------
    first : dict
        The variables before the first step.
    steps : list of ScriptDate
    """

    def __init__(
        self, product: Product, terms: Mapping[str, Value], assets: int, today: Variables | None = None
    ) -> None:
        self.product, self.terms, self.assets, self._is_whole = product, terms, assets, today is None
        self._times = _aligned({block: terms[block.schedule] for block in product.blocks})
        self._spot = tuple(Unknown(frozenset([asset]), positive=True) for asset in range(assets))
        self._seen: dict[Any, Any] = {}
        self._operations = 0
        for name, line in product.read_at.items():
            if isinstance(terms[name], Window):
                raise product.fault(line, f"{name} is continuous, so it has no dates to read; give it some")
        self.first = self._set_up() if today is None else today
        monitored = [block for block in product.blocks if not (block.acts or block.counter or block.timed)]
        for block in product.blocks:
            if isinstance(self._times[block], Window) and block not in monitored:
                raise product.fault(block.line, _ONLY_FLAGS)
        while True:
            try:
                self.steps = list(self._steps(monitored))
                break
            except _NeedsDates as refusal:
                monitored.remove(refusal.args[0])
        self._seen.clear()
        self._find_state()

    def _set_up(self) -> Variables:
        interpreter = Interpreter(self.product, self.terms, {}, unknown, Effects())
        interpreter.set_up()
        return interpreter.variables

    def _dates(self, monitored: Sequence[Block]) -> dict[float, list[tuple[Block, int]]]:
        """Return the dates that are steps, each with all the blocks that are due on it."""
        schedules = self._times.items()
        firm = {t for b, times in schedules if b not in monitored or isinstance(times, Window) for t in times}
        firm |= {max((times[-1] for _, times in schedules if times), default=0.0)}
        if any(times and times[0] <= 0 <= max(firm) for _, times in schedules):
            firm.add(0.0)
        if (count := sum(time > 0 for time in firm)) > limits.MAX_DATES:
            block = max((b for b, _ in schedules if b not in monitored), key=lambda b: len(self._times[b]))
            raise self.product.fault(
                block.line,
                f"the script has {count:,} dates to come, which is past the limit of {limits.MAX_DATES:,}; "
                f"give {block.schedule} fewer (a block that only sets flags at levels does not count)",
            )
        dates: dict[float, list[tuple[Block, int]]] = {
            time: [] for time in sorted(firm) if self._is_whole or time > 0
        }
        for block, times in schedules:
            for count, time in enumerate(times[:1] if isinstance(times, Window) else times):
                if time in dates:
                    dates[time].append((block, count))
        return dates

    def _steps(self, monitored: Sequence[Block]) -> Iterator[ScriptDate]:
        start, variables, certain = -math.inf if self._is_whole else 0.0, self.first, True
        for time, runs in self._dates(monitored).items():
            period = Stage(variables, variables)
            if watch := self._watch(monitored, start, time, variables):
                # Latches that run first on this date just monitor it too. A running extreme reads the
                # date's own prices, so that it equals them to the last bit when they set a new one.
                are_first = tuple(block for block, _ in runs[: len(watch.blocks)]) == watch.blocks
                if watch.times and are_first and watch.monitoring.latches is not None:
                    watch, runs = watch._replace(times=(*watch.times, time)), runs[len(watch.blocks) :]
                # A period may be monitored in stretches, so what one leaves unknown is so for the next.
                twice = [(block, 0) for block in watch.blocks] * 2
                period = self._stage(twice, time, variables, certain)
                if (widened := _widened(variables, period.after)) != variables:
                    period = self._stage(twice, time, widened, certain)
                variables = _restarted(period.after)
            date = self._stage(runs, time, variables, certain)
            yield ScriptDate(time, watch, tuple(runs), period, date)
            if date.ends:
                return
            start, variables, certain = time, _restarted(date.after), certain and date.effects.certain

    def _watch(
        self, monitored: Sequence[Block], start: float, end: float, known: Variables
    ) -> MonitoredBlocks | None:
        """Return what is monitored strictly between two dates."""
        due: dict[Block, tuple[float, ...] | None] = {}
        for block in monitored:
            times = self._times[block]
            if isinstance(times, Window):
                due |= {block: None} if times.start <= start and end <= times.end else {}
            elif inner := times[bisect.bisect_right(times, start) : bisect.bisect_left(times, end)]:
                due[block] = inner
        if not due:
            return None
        blocks = tuple(due)
        if len(set(due.values())) == 1 and (found := self._monitoring(blocks, known, due[blocks[0]])):
            return MonitoredBlocks(blocks, due[blocks[0]], found)
        unfit = [block for block in blocks if not self._monitoring((block,), known, due[block])]
        if dated := [block for block in unfit or blocks if due[block]]:
            raise _NeedsDates(min(dated, key=lambda block: len(self._times[block])))
        raise self.product.fault((unfit or blocks)[-1].line, _ONLY_FLAGS)

    def _monitoring(self, blocks: tuple[Block, ...], known: Variables, times: Any) -> Monitoring | None:
        key = blocks, times is None, _signature(known)
        if key not in self._seen:
            self._seen[key] = monitoring_of(self.product, self.terms, known, blocks, self.assets, bool(times))
        return self._seen[key]

    def _stage(
        self, runs: Sequence[tuple[Block, int]], time: float, known: Variables, certain: bool
    ) -> Stage:
        """Run some blocks on placeholders. Most dates repeat an earlier one."""
        key = tuple((b, b.counter and count, b.timed and time) for b, count in runs), _signature(known)
        if key not in self._seen:
            interpreter = Interpreter(self.product, self.terms, known, unknown, effects := Effects(certain))
            ends = any(interpreter.run(block, count, time, self._spot) for block, count in runs)
            self._seen[key] = interpreter.variables, effects, ends
            self._operations += interpreter.operations
            if self._operations > limits.MAX_OPERATIONS:
                raise self.product.fault(
                    runs[-1][0].line,
                    f"the script is past the limit of {limits.MAX_OPERATIONS:,} operations over all its "
                    "dates; work out what never changes before the first block",
                )
        return Stage(known, *self._seen[key])

    def _find_state(self) -> None:
        """Go back from the last date, and find what each stage must be handed."""
        later: tuple[str, ...] = ()
        for stage in (stage for step in reversed(self.steps) for stage in (step.date, step.period)):
            numbers = flattened(stage.after)
            handed_on = (numbers.get(slot, numbers.get(slot.partition("[")[0])) for slot in later)
            wanted = stage.effects.sources | sources_of(*handed_on)
            stage.state = later = tuple(sorted(source for source in wanted if isinstance(source, str)))
            stage.assets = tuple(sorted(source for source in wanted if isinstance(source, int)))
            if len(later) > limits.MAX_STATE:
                raise InputError(
                    f"the script carries {len(later):,} numbers from one date to the next, which is past the "
                    f"limit of {limits.MAX_STATE}; keep a sum or an extreme in place of a list, such as "
                    f"{later[-1].partition('[')[0]}"
                )


@lru_cache(maxsize=2048)
def dated_script(product: Product, terms: Pairs, assets: int, today: Pairs | None) -> DatedScript:
    """Return a dated script, which each copy of a scenario and each moved market asks for again."""
    return DatedScript(product, dict(terms), assets, None if today is None else dict(today))


def _aligned(schedules: Mapping[Block, Value]) -> dict[Block, Any]:
    """Return each block's times, with those that differ only by rounding made equal."""
    lists = {b: times if isinstance(times, tuple) else (times,) for b, times in schedules.items()}
    same, last = {}, -math.inf
    for time in sorted({time for times in lists.values() for time in times}):
        last = 0.0 if abs(time) < SAME_MOMENT else last if time - last < SAME_MOMENT else time
        same[time] = last
    return {
        block: Window(*map(same.__getitem__, times))
        if isinstance(times, Window)
        else tuple(map(same.__getitem__, times))
        for block, times in lists.items()
    }


def _restarted(variables: Variables) -> Variables:
    """Return the variables as the next stage finds them: each unknown number is its own source."""
    numbers = flattened(variables).items()
    fresh = {s: Unknown(frozenset([s]), x.flag, x.positive) for s, x in numbers if type(x) is Unknown}
    return filled(variables, fresh) if fresh else variables


def _widened(before: Variables, after: Variables) -> Variables:
    """Return variables that stand for both of these."""
    before = {name: broadcast(value, after.get(name)) for name, value in before.items()}
    first, second = flattened(before), flattened(after)
    changed = {s: unknown("where", 1.0, x, second[s]) for s, x in first.items() if second.get(s, x) != x}
    return _restarted(filled(before, changed))


def _signature(variables: Variables) -> tuple[Any, ...]:
    return tuple((name, type(value), value) for name, value in variables.items())
