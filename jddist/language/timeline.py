"""A product with its terms, laid out in time: the dates, what runs on each, and what is carried between.

The state is read off the script. A number is carried from a date only if it differs between paths and a later
date reads it. All else is the same on every path, and is worked out here once.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jddist.errors import InputError
from jddist.language import limits
from jddist.language.arithmetic import Algebra, Scalar, Value
from jddist.language.interpreter import SAME_MOMENT, Actions, Interpreter, Variables
from jddist.language.monitoring import Level, levels_of
from jddist.language.product import Block, Product
from jddist.language.unknowns import Record, Unknown, filled, flattened, sources_of, unknown

Prices = tuple[Scalar, ...]
_ONLY_FLAGS = (
    'a block on an every = "continuous" schedule may only set flags when prices cross fixed levels, as in '
    "`if any(spot < barrier): touched = True`; move the rest to a block with dates"
)


class Window(NamedTuple):
    """Every moment from one time to another, in years."""

    start: float
    end: float


class Watch(NamedTuple):
    """Blocks that run on the extremes of the prices over `times`, or with None over the whole period."""

    blocks: tuple[Block, ...]
    times: tuple[float, ...] | None
    levels: tuple[Level, ...]

    @property
    def sides(self) -> tuple[int, ...]:
        """-1 if the lowest prices matter, and 1 if the highest do."""
        return tuple(side for side in (-1, 1) if any(level.side in (0, side) for level in self.levels))


@dataclass
class Step:
    """One date, with the period that leads to it.

    Attributes
    ----------
    watch : Watch or None
        What is monitored in that period. It takes effect first.
    runs : tuple of (Block, int)
        The blocks of the date, each with its count of earlier dates.
    before, after : dict
        The variables, with an `Unknown` for each number that differs between paths.
    ends : bool
        Whether every path ends here.
    carried : tuple of str
        The slots of `after` that are unknown, and that a later date reads.
    assets : tuple of int
        The assets whose prices, or extremes, matter.
    """

    time: float
    watch: Watch | None
    runs: tuple[tuple[Block, int], ...]
    before: Variables
    after: Variables
    record: Record
    ends: bool
    carried: tuple[str, ...] = ()
    assets: tuple[int, ...] = ()


class _NeedsDates(Exception):
    """A block that was taken to be monitored must run on dates of its own."""


@dataclass
class Timeline:
    """The steps of a contract. Building one checks the script against its terms, and raises `InputError`.

    Parameters
    ----------
    terms : mapping
        A number or a tuple for each term, and a `Window` for a continuous schedule. Times are in years.
    today : dict, optional
        The variables after today. With them the steps are those to come; else they are all, and today is
        one of them if any is past.
    """

    product: Product
    terms: Mapping[str, Value]
    assets: int
    today: Variables | None = None
    steps: list[Step] = field(init=False)

    def __post_init__(self) -> None:
        self._times = _aligned({block: self.terms[block.schedule] for block in self.product.blocks})
        self._spot = tuple(Unknown(frozenset([asset]), positive=True) for asset in range(self.assets))
        self._seen: dict[Any, Any] = {}
        self._operations = 0
        self.first = self._set_up() if self.today is None else self.today
        monitored = [b for b in self.product.blocks if not (b.acts or b.counter or b.timed)]
        for block in self.product.blocks:
            if isinstance(self._times[block], Window) and block not in monitored:
                raise self.product.fault(block.line, _ONLY_FLAGS)
        while True:
            try:
                self.steps = list(self._steps(monitored))
                break
            except _NeedsDates as refusal:
                monitored.remove(refusal.args[0])
        self._find_state()

    def run(
        self,
        step: Step,
        variables: Variables,
        algebra: Algebra,
        actions: Actions,
        extremes: Sequence[Prices],
        spot: Prices | None,
    ) -> tuple[Interpreter, bool]:
        """Run a step's watch on each of `extremes`, and then its blocks on `spot`, if there is one.

        Return the interpreter, which has the variables, and whether every path has ended.
        """
        interpreter = Interpreter(self.product, self.terms, variables, algebra, actions)
        for prices in extremes:
            for block in step.watch.blocks if step.watch else ():
                interpreter.run(block, 0, step.time, prices)
        if spot is None:
            return interpreter, False
        return interpreter, any(interpreter.run(block, count, step.time, spot) for block, count in step.runs)

    def _set_up(self) -> Variables:
        interpreter = Interpreter(self.product, self.terms, {}, unknown, Record())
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
            time: [] for time in sorted(firm) if self.today is None or time > 0
        }
        for block, times in schedules:
            for count, time in enumerate(times[:1] if isinstance(times, Window) else times):
                if time in dates:
                    dates[time].append((block, count))
        return dates

    def _steps(self, monitored: Sequence[Block]) -> Iterator[Step]:
        start, variables, certain = -math.inf if self.today is None else 0.0, self.first, True
        for time, runs in self._dates(monitored).items():
            watch = self._watch(monitored, start, time, variables)
            if watch and watch.times and tuple(b for b, _ in runs[: len(watch.blocks)]) == watch.blocks:
                # They are the first to run on this date, so it is just one more to monitor.
                watch, runs = watch._replace(times=(*watch.times, time)), runs[len(watch.blocks) :]
            step = self._step(Step(time, watch, tuple(runs), variables, {}, Record(certain), False))
            yield step
            if step.ends:
                return
            start, variables, certain = time, _restarted(step.after), certain and step.record.certain

    def _watch(self, monitored: Sequence[Block], start: float, end: float, known: Variables) -> Watch | None:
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
        blocks, continuous = tuple(due), None in due.values()
        levels = self._levels(blocks, known, continuous) if len(set(due.values())) == 1 else None
        if levels is not None:
            return Watch(blocks, due[blocks[0]], tuple(levels))
        unfit = [block for block in blocks if self._levels((block,), known, due[block] is None) is None]
        if dated := [block for block in unfit or blocks if due[block]]:
            raise _NeedsDates(min(dated, key=lambda block: len(self._times[block])))
        raise self.product.fault((unfit or blocks)[-1].line, _ONLY_FLAGS)

    def _levels(self, blocks: tuple[Block, ...], known: Variables, continuous: bool) -> list[Level] | None:
        key = blocks, continuous, _signature(known)
        if key not in self._seen:
            self._seen[key] = levels_of(self.product, self.terms, known, blocks, self.assets, not continuous)
        return self._seen[key]

    def _step(self, step: Step) -> Step:
        """Fill in what a step does. Most dates repeat an earlier one."""
        runs = tuple(
            (block, block.counter and count, block.timed and step.time) for block, count in step.runs
        )
        key = step.watch and step.watch.blocks, runs, _signature(step.before)
        if key not in self._seen:
            interpreter, ends = self.run(
                step, step.before, unknown, step.record, [self._spot] * 2, self._spot
            )
            self._seen[key] = interpreter.variables, step.record, ends
            self._operations += interpreter.operations
            if self._operations > limits.MAX_OPERATIONS:
                raise self.product.fault(
                    step.runs[-1][0].line if step.runs else self.product.lines[0],
                    f"the script is past the limit of {limits.MAX_OPERATIONS:,} operations over all its "
                    "dates; work out what never changes before the first block",
                )
        step.after, step.record, step.ends = self._seen[key]
        return step

    def _find_state(self) -> None:
        """Go back from the last date, and find what each must hand on."""
        wanted: set[str | int] = set()
        for step in reversed(self.steps):
            numbers = flattened(step.after)
            step.carried = tuple(slot for slot in numbers if slot in wanted)
            wanted = step.record.sources | sources_of(*(numbers[slot] for slot in step.carried))
            step.assets = tuple(sorted(source for source in wanted if isinstance(source, int)))
            if len(step.carried) > limits.MAX_STATE:
                raise InputError(
                    f"the script carries {len(step.carried):,} numbers from one date to the next, which is "
                    f"past the limit of {limits.MAX_STATE}; keep a sum or an extreme in place of a list, "
                    f"such as {step.carried[-1].partition('[')[0]}"
                )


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
    """Return the variables as the next date finds them: each unknown number is its own source."""
    numbers = flattened(variables).items()
    fresh = {s: Unknown(frozenset([s]), x.flag, x.positive) for s, x in numbers if type(x) is Unknown}
    return filled(variables, fresh)


def _signature(variables: Variables) -> tuple[Any, ...]:
    return tuple((name, type(value), value) for name, value in variables.items())
