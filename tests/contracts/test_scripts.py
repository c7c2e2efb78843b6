"""Scripts through the whole engine: random ones path by path, and what their results hold."""

import numpy as np
import pytest

import jddist
from jddist.methods.one_step import kernels
from tests.grid import grid_price
from tests.inline import fitted, priced, reach
from tests.language import plain
from tests.language.drawn import GRID, Drawn

RATE = 0.05
MODEL = {"spot": 100, "rate": RATE, "volatility": 0.25}
QUICK = {"rtol": 3e-3, "max_effort": 0.5}


def scenario(lines, model=MODEL, setup="pass", **terms):
    terms = {"dates": "quarterly to 1Y"} | terms
    body = "".join(f"        {line}\n" for line in lines.split("\n"))
    text = f"def p({', '.join(terms)}):\n    {setup}\n    with each(dates) as i:\n{body}"
    return {"model": model, "script": {"text": text, "terms": terms}}


def holds(row, value):
    low, high = reach(row)
    return low - 1e-5 * abs(value) - 1e-9 <= value <= high + 1e-5 * abs(value) + 1e-9


def along_one_path(seed):
    """Yields make a market without volatility follow a drawn path, so that every inner point is on it."""
    drawn = Drawn(seed)
    prices = {time: row[:, 0] for time, row in drawn.paths(1).items()}
    yields = RATE - np.log(np.array(list(prices.values())) / drawn.spot).T / GRID
    curves = [{"times": GRID, "values": row.tolist()} for row in yields]
    model = jddist.Model(spot=drawn.spot, rate=RATE, volatility=0, dividend=[percent(c) for c in curves])
    events = plain.Path(drawn.text, drawn.terms, lambda time: prices[time].tolist()).events
    trade = jddist.Scenario(model, jddist.Script(drawn.text, drawn.terms))
    if any(kind == "failure" for _, kind, _, _ in events):
        return
    value = size = 0.0
    for _, kind, amount, when in reversed(events):
        cash = amount * np.exp(-RATE * when)
        outcomes = {
            "pay": value + cash,
            "holder_may_end": max(value, cash),
            "issuer_may_end": min(value, cash),
        }
        value, size = outcomes.get(kind, value), size + abs(cash)
    row = priced(trade, **QUICK)
    assert row["lower"] - 1e-4 * size <= value <= row["upper"] + 1e-4 * size, drawn.text
    assert row["upper"] - row["lower"] <= 1e-2 * size


def percent(curve):
    return curve | {"values": [f"{100 * value!r}%" for value in curve["values"]]}


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 30))]
)
def test_the_kernel_pays_what_a_plain_interpreter_does(seed):
    along_one_path(seed)


def test_those_paths_go_through_the_compiled_program(monkeypatch):
    calls, compiled = [], kernels.add_changes
    monkeypatch.setattr(kernels, "add_changes", lambda *given: calls.append(compiled(*given)))
    along_one_path(0)
    assert calls


def test_a_script_of_a_bermudan_put_is_one():
    value = grid_price(
        {"model": MODEL, "option": {"payoff": "put", "strike": 105, "maturity": 1, "periods": 4}}
    )
    trade = scenario("holder_may_end(105 - spot)")
    assert holds(priced(trade, **QUICK), value)
    assert fitted(trade, **QUICK).exercise(0.5, [60, 104]).tolist() == [True, False]
    assert holds(priced(scenario("issuer_may_end(spot - 105)"), **QUICK), -value)


def test_a_swap_that_is_worth_nothing_meets_its_tolerance():
    row = priced(scenario("pay(spot - 100 * exp(0.05 * time))"))
    assert holds(row, 0) and row["converged"] and row["lower"] == row["upper"]


def test_cash_flows_and_marks():
    lines = "if spot > 100 * exp(0.01875 * time):\n    mark('up')\n    pay(2, when=paid[i])"
    row = priced(scenario(lines, dates=[0.5, 1], paid=[2, 2]))
    assert [mark["probability"] for mark in row["marks"]["up"]] == pytest.approx([0.5, 0.5], abs=0.02)
    (flow,) = row["cash_flows"]
    assert (flow["time"], flow["mean"]) == pytest.approx((2, 2), abs=0.05)
    assert holds(row, 2 * np.exp(-2 * RATE))


def test_a_new_high_equals_the_running_maximum():
    """With no drift in the logarithm, the last of 13 prices is the highest with Sparre Andersen's chance."""
    text = """
    def p(closes, expiry):
        best = 100
        with each(closes):
            best = max(best, spot[0])
        with each(expiry):
            pay(spot[0] == best)
    """
    model = {"spot": 100, "rate": 0, "dividend": -0.02, "volatility": 0.2}
    row = priced(
        {"model": model, "script": {"text": text, "terms": {"closes": "1M to 1Y", "expiry": 1}}}, **QUICK
    )
    assert holds(row, 2704156 / 4**12)


@pytest.mark.parametrize(
    "line", ["pay(log(spot - 95))", "pay(sqrt(spot - 95) > 1)", "pay(min(1 / (spot > 95), 1))"]
)
def test_a_value_that_is_not_finite_names_its_line(line):
    with pytest.raises(jddist.InputError, match=r"line 4 .*not finite"):
        priced(scenario(line), **QUICK)
    assert priced(scenario(f"if spot < 96: return\n{line}"), **QUICK)["lower"] > 0


@pytest.mark.parametrize(("line", "value"), [("mark('here')", 0), ("pay(-1)\nreturn", -np.exp(-RATE / 4))])
def test_a_script_that_reads_no_price(line, value):
    assert holds(priced(scenario(line)), value)


def test_todays_date_is_decided_on_the_spots():
    lines = "pay(1)\npay(5, when=paid)\nif spot >= 100: return"
    assert holds(priced(scenario(lines, dates=[0, 1], paid=1)), 5 * np.exp(-RATE))
