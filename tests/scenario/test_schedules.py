import datetime as dt
import logging
import random

import pytest

import jddist
from jddist import InputError, Model, Note, Option, Scenario
from jddist.api.preparing import identity
from jddist.scenario.calendars import business_calendar
from jddist.scenario.schedule import Schedule

MODEL = Model(spot=50, rate=0.03, volatility=0.2)
PLAIN = {"start_date": "2026-03-31", "expiry": "2027-03-31", "every": "3M", "valuation_date": "2026-04-01"}


def iso(dates):
    return " ".join(map(str, dates))


def dates_of(start, end, every, **rest):
    return iso(Schedule(start=start, end=end, every=every, **rest).dates())


def test_each_date_is_counted_from_the_start_and_the_end_closes_the_list():
    assert dates_of("2027-01-31", "2027-04-15", "1M", roll="none") == "2027-02-28 2027-03-31 2027-04-15"
    assert dates_of("2028-02-29", "2Y", "1 year", roll="none") == "2029-02-28 2030-02-28"
    assert dates_of("2027-01-04", "4W", "2W") == "2027-01-18 2027-02-01"


@pytest.mark.parametrize(
    ("roll", "date"),
    [("following", "06-01"), ("modified-following", "05-28"), ("preceding", "05-28"), ("none", "05-31")],
)
def test_memorial_day_rolls(roll, date):
    assert dates_of("2027-03-31", "2M", "2M", calendar="XNYS", roll=roll) == f"2027-{date}"


def test_several_calendars_a_lag_and_dates_that_meet():
    # London is shut on 27 and 28 December 2027 and on 3 January 2028; TARGET on 1 May 2028, as is London.
    assert dates_of("2027-06-26", "6M", "6M", calendar="xlon+TARGET", lag=5) == "2028-01-06"
    assert dates_of("2027-01-02", "2027-01-10", "1W") == "2027-01-11"
    assert dates_of("2026-12-23", "2026-12-29", "1D", calendar="XLON") == "2026-12-24 2026-12-29"


def test_rolls_and_lags_agree_with_numpy():
    import numpy as np

    rng, calendar = random.Random(1), business_calendar(("XNYS", "XJPX"))
    closed = calendar.holidays(dt.date(2025, 1, 1), dt.date(2031, 1, 1))
    for _ in range(300):
        date, lag = dt.date(2026, 1, 1) + dt.timedelta(rng.randrange(1400)), rng.randrange(8)
        roll = rng.choice(["following", "modified-following", "preceding"])
        expected = np.busday_offset(date, lag, roll.replace("-", ""), holidays=list(closed))
        assert calendar.later(calendar.rolled(date, roll), lag) == expected.item()


def test_plain_keys_a_rule_and_a_list_are_one_trade():
    plain = Note(**PLAIN, payment_lag=3)
    rule = {"start": "2026-03-31", "end": "1Y", "every": "3M"}
    given = {"start_date": "2026-03-31", "valuation_date": "2026-04-01"}
    assert iso(plain.payment_dates) == "2026-07-03 2026-10-05 2027-01-05 2027-04-05"
    assert plain == Note(observation_dates=rule, payment_dates=rule | {"lag": 3}, **given)
    assert plain == Note(expiry="1Y", periods=4, payment_lag=3, **given)
    assert Option("put", 40, **PLAIN).exercise_dates == plain.observation_dates


def test_periods_that_divide_no_months_are_equal_days():
    note = Note(start_date="2027-01-04", expiry="2027-02-03", periods=3, valuation_date="2027-01-04")
    assert iso(note.observation_dates) == "2027-01-14 2027-01-25 2027-02-03"


def test_the_stored_trade_holds_its_dates_and_a_changed_copy_its_rule():
    holidays = {"Desk": ["2026-06-30", "2027-01-01"]}
    scenario = Scenario(MODEL, note=PLAIN | {"calendar": ["XNYS", "Desk"]}, holidays=holidays)
    stored = scenario.to_dict()
    assert stored["note"]["observation_dates"] == ["2026-07-01", "2026-09-30", "2026-12-31", "2027-03-31"]
    again = Scenario.from_dict(stored)
    assert again == scenario and identity([again]) == identity([scenario])
    assert iso(scenario.with_values({"every": "6M"}).note.observation_dates) == "2026-09-30 2027-03-31"
    assert len(scenario.with_values({"periods": 12}).note.observation_dates) == 12


def test_a_book_takes_plain_keys_rules_and_the_holidays_of_its_market(tmp_path):
    (tmp_path / "market.toml").write_text(
        'valuation_date = 2026-04-01\n[model]\nnames = ["A"]\nspot = 50\nrate = 0.03\nvolatility = 0.2\n'
        "[holidays]\nXNYS = [2026-09-30]\n"
    )
    (tmp_path / "book.csv").write_text(
        "name,start_date,expiry,every,calendar,payment_lag,initial,payoff,strike,exercise_dates\n"
        "note,31/03/2026,1Y,6M,XNYS,2,100,,,\n"
        'put,,,,,,,put,50,"{start=2026-03-31, end=2027-03-31, every=""6M"", calendar=""XNYS""}"\n'
    )
    note, put = jddist.load(tmp_path / "book.csv", market=tmp_path / "market.toml")
    assert iso(note.note.observation_dates) == iso(put.option.exercise_dates) == "2026-10-01 2027-03-31"
    assert iso(note.note.payment_dates) == "2026-10-05 2027-04-02"


def test_a_sweep_of_the_frequency_is_named_by_it(tmp_path):
    (tmp_path / "n.toml").write_text(
        "valuation_date = 2026-04-01\n[model]\nspot = 50\nrate = 0.03\nvolatility = 0.2\n"
        '[note]\nstart_date = 2026-04-01\nexpiry = "1Y"\n[sweep]\nevery = ["3M", "6M"]\n'
    )
    assert [(s.name, len(s.note.times)) for s in jddist.load(tmp_path / "n.toml")] == [
        ("n[every=3M]", 4),
        ("n[every=6M]", 2),
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calendar": "XNSY"}, "calendar: unknown calendar 'XNSY'; did you mean 'XNYS'"),
        ({"expiry": "2026-03-31"}, "expiry: the schedule is empty, as its end 2026-03-31"),
        ({"start_date": None}, "every: needs a first date"),
        ({"every": "10D"}, "every: '10D' could count"),
        ({"periods": 4}, "every: periods is given too"),
        ({"every": "1D", "expiry": "20Y"}, "past the limit of 2,000"),
        ({"payment_lag": 2, "payment_dates": "2027-05-01"}, "keep one of the two"),
    ],
)
def test_a_bad_schedule_gets_one_fault(changes, words):
    with pytest.raises(InputError, match=words) as caught:
        Note(**PLAIN | changes)
    assert "\n" not in str(caught.value)


def test_a_year_that_a_calendar_does_not_know_gets_a_notice(caplog):
    with caplog.at_level(logging.WARNING):
        Scenario(MODEL, note=PLAIN | {"start_date": "2015-06-01", "calendar": "XETR", "initial": 50})
    assert "calendar XETR knows the holidays of 2016 to" in caplog.text


def test_call_levels_may_be_listed_for_the_call_dates_alone():
    note = Note(maturity=2, periods=8, call="auto", first_call=2, call_every=2, call_level=[1, 0.9, 0.8])
    assert note._call_levels()[1:6:2] == (1, 0.9, 0.8)
    with pytest.raises(InputError, match="one for each of the 3 with a call"):
        Note(maturity=2, periods=8, call="auto", first_call=2, call_every=2, call_level=[1, 0.9])
