"""Options and notes: terms that contradict each other, and the plain form that is priced."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jddist.errors import InputError
from jddist.scenario import Equation, Model, Note, Option, Run, Scenario
from jddist.scenario.terms.base import one_each

MODEL = Model([100, 50], 0.03, 0.2)
PUT = {"payoff": "min-put", "strike": 50, "maturity": 1}
BERMUDAN = PUT | {"periods": 4}
OUT = {"kind": "down-and-out", "level": 30}
NOTE = {"maturity": 1, "periods": 4}
BEYOND_PLAIN = [
    {"option": PUT | {"style": "american"}},
    {"option": BERMUDAN | {"rights": 2}},
    {"option": BERMUDAN | {"barrier": OUT}},
    {"note": NOTE},
]


@pytest.mark.parametrize(
    ("option", "words"),
    [
        (PUT, 'needs style = "american"'),
        (BERMUDAN | {"style": "american"}, "remove periods"),
        (PUT | {"style": "american", "rights": 2}, "give one right"),
        (PUT | {"style": "american", "barrier": OUT | {"watch": 252}}, 'watch = "continuous"'),
        (BERMUDAN | {"rights": 501}, "limit of 500 rights"),
        (BERMUDAN | {"barrier": 30}, "down-and-out"),
        (BERMUDAN | {"barrier": OUT | {"level": [1, 2, 3]}}, "one per asset"),
        (BERMUDAN | {"barrier": OUT | {"level": "60%"}}, "as a price"),
        (BERMUDAN | {"barrier": OUT | {"watch": 10**9}}, "20,000 watching dates"),
        (BERMUDAN | {"maturity": 50, "barrier": OUT | {"watch": 1000}}, "20,000 watching dates"),
        (BERMUDAN | {"maturity": "2027-06-18"}, "valuation_date"),
        (BERMUDAN | {"expiry": "2027-06-18", "valuation_date": "2027-01-01"}, "maturity and expiry"),
    ],
)
def test_contradictory_options(option, words):
    with pytest.raises(InputError) as caught:
        Scenario(MODEL, option)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"barrier": 0.6}, "watch: missing"),
        ({"watch": 252}, "no barrier to watch"),
        ({"barrier": 60, "watch": "maturity"}, '"60%"'),
        ({"missed_coupons": 1}, "memory = true"),
        (
            {"memory": True, "coupon_per_period": [0.01, 0.01, 0.02, 0.02], "missed_coupons": 1},
            "the coupons differ",
        ),
        ({"memory": True, "periods": 1500}, "past the limit of 1,000"),
        ({"coupon_barrier": [0.7, 0.6]}, "there are 4 observations"),
        ({"coupon_per_period": 2}, '"2%"'),
        ({"call_level": 0.9}, "has no call"),
        ({"call": "issuer", "call_level": 0.9}, "no set level"),
        ({"call": "auto", "first_call": 5}, "count them from 1"),
        ({"payment_times": [0.2, 0.5, 0.75, 1]}, "payment 1 (0.2) comes before"),
        ({"observation_times": [1]}, "different forms"),
        ({"maturity": None, "periods": None, "observation_times": [1, 0.5]}, "observation 2 (0.5)"),
        ({"initial": [1, 2, 3]}, "one per asset"),
    ],
)
def test_contradictory_notes(terms, words):
    with pytest.raises(InputError) as caught:
        Scenario(MODEL, note=NOTE | terms)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"note": NOTE | {"initial": 1}}, "note.initial is a price"),
        ({"note": NOTE | {"notional": 1000}, "quote": 98.2}, '"98.2%"'),
        ({"note": NOTE | {"call": "none", "call_level": 0.9}}, "no effect"),
        ({"note": NOTE | {"initial": [100, 90], "barrier": 0.6, "watch": 252}}, "touched = true"),
        ({"option": BERMUDAN | {"barrier": OUT | {"level": 0.6}}}, "read as a price"),
        ({"option": BERMUDAN | {"rights": 9}}, "only 5 of the 9 rights"),
    ],
)
def test_terms_that_may_be_meant_otherwise_get_a_notice(terms, words):
    (notice,) = Scenario(MODEL, **terms)._notices()
    assert words in notice


def test_a_scenario_has_one_contract():
    with pytest.raises(InputError, match="keep one"):
        Scenario(MODEL, BERMUDAN, note=NOTE)
    with pytest.raises(InputError, match="only a note has this term"):
        Scenario(MODEL, BERMUDAN).with_values({"coupon_per_period": 0.01})


@pytest.mark.parametrize("terms", BEYOND_PLAIN, ids=["american", "swing", "barrier", "note"])
def test_only_one_step_and_a_built_in_model_go_beyond_the_plain_bermudan(terms):
    assert Scenario(MODEL, **terms).run.method == ("one-step",)
    with pytest.raises(InputError, match=r"andersen-broadie cannot price .*use one-step"):
        Scenario(MODEL, **terms, run=Run(["one-step", "andersen-broadie"]))
    with pytest.raises(InputError, match="only a plain Bermudan"):
        Scenario(Equation([1, 2], 0, max, max), **terms)


@pytest.mark.parametrize(
    ("maturity", "years"),
    [("6M", 0.5), ("18 months", 1.5), ("2Y", 2), ("73d", 0.2), ("2027-03-15", 0.2), (46461, 0.2)],
)
def test_a_maturity_may_be_a_tenor_or_a_date(maturity, years):
    option = Option("put", 1, maturity=maturity, periods=2, valuation_date="2027-01-01")
    assert option.times == (0, years / 2, years)


def test_a_later_date_settles_day_and_month():
    option = Option("put", 1, valuation_date="2027-01-01", exercise_dates="03/04/2027|15/06/2027")
    assert [date.isoformat() for date in option.dates] == ["2027-04-03", "2027-06-15"]


def test_a_notes_quote_may_be_in_per_cent_of_its_notional():
    scenario = Scenario(MODEL, Note(1000, **NOTE), quote="98.35%", quote_tolerance="0.1%")
    assert (scenario.quote, scenario.quote_tolerance) == (983.5, 1)
    with pytest.raises(InputError, match="price per unit"):
        Scenario(MODEL, BERMUDAN, quote="5%")


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(past=st.integers(0, 7), first=st.integers(1, 8), every=st.integers(1, 4))
def test_a_note_under_way_keeps_its_calls_and_levels(past, first, every):
    times = [(number - past) / 4 for number in range(1, 9)]
    levels = [1 - number / 100 for number in range(8)]
    note = Note(observation_times=times, call="auto", call_level=levels, first_call=first, call_every=every)
    plain = Scenario(MODEL, note)._in_years().note

    called = [(times[n], levels[n]) for n in range(first - 1, 7, every) if times[n] > 0]
    assert [(time, plain.call_levels[times.index(time)]) for time in plain.automatic_ends] == called
    assert plain.past.spot[0] == one_each(MODEL.spot, 1)[0] and plain.times == plain.payments[past:] == tuple(
        times[past:]
    )
