"""What the language refuses, and how it says so. No text makes the reader fail in any other way."""

import random
import re
import subprocess
import sys

import pytest

from jddist import InputError, Model, Scenario, Script
from jddist.language import library, reader
from tests.language.drawn import Drawn

MODEL = Model(spot=[100, 50], rate=0, volatility=0.2)
TERMS = {"dates": [0.5, 1], "levels": [1, 2], "zero": 0}


def block(lines, setup="pass"):
    """A script whose block begins on line 4."""
    body = "".join(f"        {line}\n" for line in lines.split("\n"))
    return f"def p(dates, levels, zero):\n    {setup}\n    with each(dates) as i:\n{body}        pay(1)\n"


def refusal(text, **terms):
    with pytest.raises(InputError) as error:
        Scenario(MODEL, Script(text=text, terms=TERMS | terms))
    return str(error.value)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("import os", "no imports"),
        ("for k in levels: pay(k)", "no loops"),
        ("x = [k for k in levels]", "no loops"),
        ("x = spot.min()", "no attributes"),
        ("x = open('f')", "no function open"),
        ("x = maxx(spot)", "did you mean 'max'"),
        ("x = level", "did you mean 'levels'"),
        ("x = true", "did you mean 'True'"),
        ("x = 2 ^ 3", "write **"),
        ("x = 7 // 2", "floor(a / b)"),
        ("x = 'a'", "a value is a number"),
        ("x = 1e999", "too large"),
        ("x = 5%", "as a fraction"),
        ("x = spot[:1]", "no slices"),
        ("x = lambda: 1", "no other function"),
        ("x = pay(1)", "line of its own"),
        ("x = min(spot, key=abs)", "write min(x)"),
        ("x, y = 1, 2", "no tuples"),
        ("levels[0] = 1", "cannot be set"),
        ("spot = 1", "meaning of its own"),
        ("i = 1", "counts a block's dates"),
        ("dates = 1", "is a schedule"),
        ("return 1", "pay(amount)"),
        ("max(spot)", "not used"),
        ("if spot[0] = 1: pay(1)", "compare with =="),
        ("with each(dates): pay(1)", "do not nest"),
        ("mark(1)", "words in quotes"),
        ("pay(1, when=time + 1)", "when takes a schedule"),
        ("pay(1, when=dates)", "when=payments[i]"),
        ("pay(1, when=dates[0])", "paid before that"),
        ("pay(spot)", "list of 2"),
        ("if spot > 1: pay(1)", "any(...) or all(...)"),
        ("pay(sum(spot * [1, 2, 3]))", "a list of 2 meets a list of 3"),
        ("pay(levels[i + 1])", "no item 2"),
        ("pay(levels[i / 2])", "whole number"),
        ("pay(levels[spot[0] > 1])", "terms and the counter alone"),
        ("pay(1 / zero)", "division by 0"),
        ("pay(log(zero))", "logarithm"),
        ("pay(min(9 ** 9 ** 9, 1))", "power"),
        ("x += 1", "may never have been set"),
        ("pay(sum(spot if spot[0] > 1 else 1))", "a list on some paths"),
        ("x = " + "(" * 300 + "1" + ")" * 300, "limit of 100 levels"),
        ("x = " + "-" * 5000 + "1", "limit of 100 levels"),
        ("x = " + "1 + " * 20_000 + "1", "limit of 100 levels"),
        ("x = 1\x00", "control character"),
    ],
    ids=lambda value: value[:20].replace("\x00", ""),
)
def test_a_refusal_gives_the_line_the_cause_and_the_remedy(line, words):
    message = refusal(block(line))
    assert "line 4 (`" in message
    assert words in message
    assert "; " in message.partition("`): ")[2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no function"),
        ("import math\n" + block("pass"), "line 1 .*no imports"),
        ("@cache\n" + block("pass"), "line 1 .*no decorators"),
        (block("pass").replace("zero)", "zero=print(1))"), "line 1 .*a default is a number"),
        (block("pass").replace("zero)", "*zero)"), "line 1 .*plain name"),
        (block("pass", "x = spot"), "line 2 .*before the first block"),
        (block("pass", "pay(1)"), "line 2 .*needs a date"),
        (block("pass") + "    x = 1", "line 6 .*after the blocks"),
        (block("pass") + "    with each(dates):\n        pay(i)", "line 7 .*add `as i`"),
        (block("pass").replace("each(dates)", "each(date)"), "line 3 .*did you mean 'dates'"),
        (block("if spot[0] > 1:\n    x = 1\npay(x)"), "line 6 .*may never have been set"),
        (block("pass") + block("pass").replace("def p", "def q"), "product: missing.*p, q"),
        (block("pass") + "#" * 100_000, "limit of 100,000 characters"),
    ],
    ids=range(13),
)
def test_the_shape_of_a_script(text, words):
    assert re.search(words, refusal(text))


def test_the_limits_on_work_and_state():
    assert "20,000 operations" in refusal(block("pay(sorted(levels * spot[0])[1])"), levels=[1] * 5000)
    carrying = block("pay(max(past))\npast = levels * spot[0]", "past = 0")
    assert "limit of 64" in refusal(carrying, levels=[1] * 65)


@pytest.mark.parametrize(
    "lines", ["x += 1", "x = spot[0] > 1", "x = max(x, spot[0])", "if spot[0] > 1: return"]
)
def test_continuous_monitoring_only_latches_flags(lines):
    text = f"def p(dates, levels, zero):\n    x = 0\n    with each(dates):\n        {lines}\n"
    text += "    with each(levels):\n        pay(x)"
    assert re.search("line 3 .*may only set flags", refusal(text, dates="continuous to 1Y"))


def test_a_continuous_schedule_is_not_the_list_of_its_ends():
    assert Scenario(MODEL, Script(block("pass"), TERMS | {"dates": [0, 1]})).script.times == (1,)
    assert "may only set flags" in refusal(block("pass"), dates="continuous to 1Y")
    assert "no dates to read" in refusal(block("pay(len(levels))"), levels="continuous to 1Y")


@pytest.mark.parametrize(
    "lines",
    [
        "if zero: pay(1 / zero)",
        "if spot[0] < 0: pay(1 / zero)",
        "pay(i < 1 and levels[i + 1] > 0)",
        "if i == 0:\n    first = spot\npay(min(spot / first))",
        "if spot[0] > 1:\n    return\nelse:\n    x = 1\npay(x)",
    ],
)
def test_what_is_never_reached_is_no_fault(lines):
    assert Scenario(MODEL, Script(block(lines), TERMS)).script.times == (0.5, 1)


def test_a_bad_script_is_refused_without_numpy():
    code = (
        "import sys, jddist\n"
        "try: jddist.Script('def p(a):\\n import os')\n"
        "except jddist.InputError: sys.exit('numpy' in sys.modules)\n"
        "sys.exit(2)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


WORDS = re.split(
    " ",
    "( ) [ ] , : = == += ** - not and or if else elif return with each as i spot time pay mark when= min sum "
    "len sorted 0 -1 0.5 1e308 [] True None 'a' . @ * ... := yield await del \\ # \t \n \u2212 \u00e9 \ud800",
)


def mutated(text, rng):
    parts = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.randint(1, 2)):
        place = rng.choice([k for k, part in enumerate(parts) if not part.isspace()])
        alike = [part for part in parts if part[:1].isalnum() == parts[place][:1].isalnum()]
        parts[place] = rng.choice([rng.choice(WORDS), rng.choice(alike), rng.choice(alike), ""])
    return "".join(parts)


@pytest.mark.parametrize("count", [200, pytest.param(2000, marks=pytest.mark.slow)])
def test_damaged_scripts_are_read_or_refused_by_line(count):
    rng, read = random.Random(count), 0
    for _ in range(count):
        drawn = Drawn(rng.randrange(10**6))
        model = Model(spot=drawn.spot, rate=0, volatility=0.2)
        try:
            Scenario(model, Script(text=mutated(drawn.text, rng), terms=drawn.terms))
            read += 1
        except InputError as error:
            assert re.search(r"line \d+|terms\.", str(error))
    assert count / 20 < read < count / 2


@pytest.mark.parametrize("name", library.names())
def test_a_product_explains_each_of_its_terms(name):
    product = reader.product_in(library.text(name), None)
    assert product.name == name
    assert all(product.explanation(term) for term in product.terms)
