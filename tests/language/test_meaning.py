"""Scripts do, path by path, what a plain interpreter does: on floats, and as graphs in NumPy."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

from jddist.contracts import expressions as ex
from jddist.contracts.day import HOLDER, Check, Choice, Day, Mark, Observations, unknown_observations
from jddist.contracts.script_logic import ScriptLogic
from jddist.language import reader
from jddist.language.arithmetic import sorting_network
from jddist.language.dated import DatedScript
from tests.language import plain
from tests.language.drawn import Drawn

PATHS = 6


def dated_script(text, terms, assets=1):
    numbers = {k: tuple(map(float, v)) if isinstance(v, list) else float(v) for k, v in terms.items()}
    return DatedScript(reader.product_in(reader.tidied(text), None), numbers, assets)


def summed(events):
    """Cash and marks by date, and the choices in order. Nothing counts from the date of a failure on."""
    found, count = defaultdict(float), itertools.count()
    failure = min((time for time, kind, _, _ in events if kind == "failure"), default=np.inf)
    for time, kind, amount, when in events:
        if time < failure:
            found[time, kind, when, "may" in kind and next(count)] += amount
    return {
        key: amount for key, amount in found.items() if key[3] is not False or abs(amount) > 1e-9
    }, failure


def assert_same(events, expected):
    (found, failure), (wanted, due) = summed(events), summed(expected)
    assert (found, failure) == (pytest.approx(wanted, rel=1e-9, abs=1e-9), due)


def described(time, event, number):
    """An event as the plain interpreter lists it, where `number` gives a formula's value."""
    if isinstance(event, Check):
        return [] if np.isfinite(number(event.value)) else [(time, "failure", 0, time)]
    if isinstance(event, Mark):
        return [(time, event.words, number(event.reached), time)]
    if isinstance(event, Choice):
        kind = "holder_may_end" if event.side == HOLDER else "issuer_may_end"
        return [(time, kind, number(event.amount), event.when)] * int(number(event.allowed))
    return [(time, "pay", number(event.amount), event.when)]


def walked(logic, prices, as_graph):
    """One path's events. Each period is observed in two stretches, as it is with an auxiliary date."""
    state, events = {variable.name: variable.today for variable in logic.variables}, []
    for number, step in enumerate(logic.steps):
        times = step.watch.times if step.watch else ()
        for stretch in (*filter(None, (times[:1], times[1:])), None):
            seen = np.array([prices(time) for time in stretch or [step.time]])
            given = {"price": seen[0], "lowest": seen.min(0), "highest": seen.max(0), "number": state}
            known = Observations(seen[0].tolist(), 0.0, seen.min(0).tolist(), seen.max(0).tolist())
            unknown = {name: ex.unknown("number", name) for name in state}
            day = Day(
                step.time, *((unknown_observations(len(seen[0]), 0), unknown) if as_graph else (known, state))
            )
            if stretch:
                sides = step.watch.monitoring.sides
                logic.observe(day, number, [day.highest if side > 0 else day.lowest for side in sides])
            else:
                logic.act(day, number)

            def value(formula, given=given):
                return float(ex.Formulas([formula])(lambda key: given[key[0]][key[1]])[0])

            events += [entry for event in day.events for entry in described(step.time, event, value)]
            if not value(day.alive) or any(entry[1] == "failure" for entry in events):
                return events
            state = {name: value(formula) for name, formula in day.state.items()}
    return events


def check_drawn(seed):
    drawn = Drawn(seed)
    logic, paths = ScriptLogic(dated_script(drawn.text, drawn.terms, drawn.assets)), drawn.paths(PATHS)
    for path in range(PATHS):

        def prices(time, path=path):
            return paths[time][:, path].tolist()

        expected = plain.Path(drawn.text, drawn.terms, prices).events
        assert_same(walked(logic, prices, as_graph=path < 2), expected)
    return any(step.watch for step in logic.steps)


def test_random_scripts():
    assert sum(map(check_drawn, range(30))) > 5


@pytest.mark.slow
def test_many_random_scripts():
    assert sum(map(check_drawn, range(30, 230))) > 40


def watching(lines, assets=2):
    body = "".join(f"        {line}\n" for line in lines.split("\n"))
    text = f"def p(closes, ends):\n    f = False\n    top = 0\n    with each(closes):\n{body}"
    text += "    with each(ends):\n        pay(f + top)"
    return dated_script(text, {"closes": [k / 100 for k in range(1, 101)], "ends": [0.5, 1]}, assets).steps


@pytest.mark.parametrize(
    ("lines", "levels"),
    [
        ("if any(spot < 0.5 * [100, 40]):\n    f = True", [(0, -1, 50), (1, -1, 20)]),
        ("if spot[0] < 0 or spot[1] <= 0:\n    f = True", [(1, -1, 0)]),
        ("f = f or min(spot / [100, 40]) - 1 <= -0.5", [(0, -1, 50), (1, -1, 20)]),
        ("if not f and not 80 < spot[1] < 120:\n    f = 1", [(1, -1, 80), (1, 1, 120)]),
    ],
)
def test_a_latch_is_a_barrier_and_has_no_dates(lines, levels):
    steps = watching(lines)
    assert [len(step.watch.times) for step in steps] == [50, 50]
    (latch,) = steps[0].watch.monitoring.latches
    assert [level[:3] for level in latch.levels] == levels


@pytest.mark.parametrize("lines", ["top = max(top, max(spot))", "if spot[0] > top:\n    top = spot[0]"])
def test_a_running_maximum_has_no_dates(lines):
    assert [step.watch.monitoring.sides for step in watching(lines)] == [(1,), (1,)]


def test_only_what_a_later_date_reads_and_differs_between_paths_is_state():
    text = """
    def p(dates):
        count = 0
        total = 0
        unread = 0
        seen = False
        with each(dates):
            count += 1
            unread += spot[0]
            part = spot[0] / count
            total += part
            seen = seen or part > 60
            pay(total * seen)
    """
    variables = ScriptLogic(dated_script(text, {"dates": [1, 2, 3]})).variables
    assert [variable[:3] for variable in variables] == [("seen", "flag", 0), ("total", "number", 0)]


@pytest.mark.parametrize("count", range(10))
def test_the_sorting_network_sorts(count):
    for items in map(list, itertools.product((0, 1), repeat=count)):
        for low, high in sorting_network(count):
            items[low], items[high] = sorted((items[low], items[high]))
        assert items == sorted(items)
