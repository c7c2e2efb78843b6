"""Where trades stand after their past. Nothing here is priced."""

import json
import logging
import pickle

import pytest

import jddist
from jddist import InputError
from jddist.api.preparing import book, identity
from jddist.api.replaying import standing, standing_of
from tests.lives import NOTE, closes, events, loaded, today_of, trade

# Through the barrier of 32.5 on 2026-08-13, and below the coupon barrier from then on.
FALL = {"2026-03-31": 50, "2026-06-30": 46, "2026-08-12": 33, "2026-08-13": 32.5, "2026-09-30": 36}
RISE = {"2026-03-31": 50, "2026-06-30": 38, "2026-09-30": 51}
KNOCK_OUT = {
    "payoff": "call",
    "strike": 45,
    "style": "european",
    "start_date": "2026-03-31",
    "expiry": "2026-12-18",
    "barrier": {"kind": "down-and-out", "level": 32.4, "watch": "continuous"},
}
SPARE = trade("2026-01-02", 40, option={"payoff": "put", "strike": 40, "maturity": 1, "periods": 2}) | {
    "name": "T2"
}


def test_a_touch_and_missed_coupons_become_todays_state():
    scenario = loaded(trade("2027-01-15", 37.5, note=NOTE), fixings=closes(Aldor=FALL))
    row, _ = standing_of(scenario)
    assert standing(scenario).state == {"touched": 1, "missed_coupons": 2}
    assert events(row) == [
        ("2026-03-31", "started at 50", 0),
        ("2026-06-30", "coupon", 2.5),
        ("2026-08-13", "barrier touched", 0),
        ("2026-09-30", "coupon missed", 0),
        ("2026-12-31", "coupon missed", 0),
    ]
    assert (row["status"], row["ended_on"], row["next_date"]) == ("live", None, "2027-03-31")
    # From 6 January to 5 April are 89 days, of which 9 have passed.
    assert row["accrued"] == pytest.approx(2.5 * 9 / 89)
    assert (row["distance_to_barrier"], row["distance_to_call"]) == pytest.approx(
        (32.5 / 37.5 - 1, 50 / 37.5 - 1)
    )


@pytest.mark.parametrize(("today", "paid", "unpaid"), [("09-30", 0, 105), ("10-05", 105, 0), ("10-06", 0, 0)])
def test_a_called_note_is_worth_its_cash_until_that_is_paid(today, paid, unpaid):
    replay = standing(loaded(trade(f"2026-{today}", note=NOTE), fixings=closes(Aldor=RISE)))
    assert (replay.row()["status"], replay.row()["ended_on"]) == ("ended", "2026-09-30")
    assert (replay.paid_today, sum(payment.amount for payment in replay.unpaid)) == (paid, unpaid)


def test_today_is_decided_on_the_spots_and_later_closes_are_never_used():
    frame = closes(Aldor=RISE)
    assert today_of(trade("2026-09-30", 49, note=NOTE), fixings=frame)["status"] == "live"
    first, second = (
        loaded(trade("2026-09-30", 49, note=NOTE), fixings=f) for f in (frame, frame[:"2026-09-29"])
    )
    assert first == second and identity([first]) == identity([second])


def test_without_fixings_today_is_decided_as_far_as_it_can_be():
    note = NOTE | {"initial": 50, "payment_lag": 0}
    called = today_of(trade("2026-09-30", 50, note=note))
    assert (called["status"], called["paid_today"]) == ("ended", 102.5)
    owing = loaded(trade("2026-09-30", 39, note=note | {"missed_coupons": 2, "touched": True}))
    assert standing(owing).state == {"touched": 1, "missed_coupons": 2}
    unstruck = {"observation_times": [0, 1], "call": "auto"}
    assert today_of(trade("2026-09-30", 50, note=unstruck))["status"] == "live"


def test_a_stored_trade_is_small_and_repeats_its_replay():
    scenario = loaded(trade("2028-03-01", note=NOTE), fixings=closes(Aldor=FALL, Brenk=RISE))
    stored = json.loads(json.dumps(scenario.to_dict()))
    assert list(stored["fixings"]["close"]) == ["Aldor"] and len(stored["fixings"]["dates"]) < 170  # of 500
    for again in (loaded(stored), pickle.loads(pickle.dumps(scenario)), book(scenario, seed=0)[0]):
        assert standing_of(again) == standing_of(scenario) and identity([again]) == identity([scenario])
    assert len(pickle.dumps(scenario)) < 10_000
    # Other terms need closes that only the sheet has.
    assert standing(book(scenario.with_values({"watch": 12, "barrier": 0.6}))[0]).state["touched"] == 0
    with pytest.raises(InputError, match="keeps only the closes that its own terms need"):
        standing(loaded(stored).with_values({"watch": "continuous"}))


@pytest.mark.parametrize(
    ("lacking", "changes", "words"),
    [
        (["2026-03-31"], {}, "no fixing of 'Aldor' on 2026-03-31, the start_date"),
        (
            ["2026-05-05", "2026-05-07"],
            {},
            "no fixing of 'Aldor' on 2026-05-05, 2026-05-07, when it is monitored",
        ),
        (["2026-09-30", "2026-12-31"], {}, "no fixing of 'Aldor' on 2026-09-30, 2026-12-31; add it"),
        (
            [f"2026-05-{day:02}" for day in (4, 5, 6, 7, 8)],
            {"calendar": None},
            "from 2026-05-02 to 2026-05-10",
        ),
        ([], {"touched": False}, "touched is false.*'Aldor' was at 32.5 on 2026-08-13"),
        (
            [],
            {"touched": True, "barrier": 0.6},
            "touched is true.*nearest, 'Aldor' was at 32.5 on 2026-08-13",
        ),
        ([], {"missed_coupons": 1}, "missed_coupons is 1.*2 coupons owed.*2026-12-31, had 'Aldor' at 36"),
    ],
)
def test_a_missing_or_contradicted_fixing_names_the_trade_and_the_date(lacking, changes, words):
    frame = closes(Aldor=FALL)
    with pytest.raises(InputError, match=f"^T1: .*{words}"):
        loaded(
            trade("2027-01-15", 37.5, note=NOTE | changes),
            fixings=frame[~frame.index.astype(str).isin(lacking)],
        )


def test_fixings_that_decide_nothing_may_be_missing():
    called = closes("2026-09-30", Aldor=RISE)
    assert today_of(trade("2027-06-01", 40, note=NOTE), fixings=called)["ended_on"] == "2026-09-30"
    fixed = NOTE | {"coupon_barrier": 0, "call": "issuer", "watch": "maturity"}
    row = today_of(trade("2027-01-15", 40, note=fixed), fixings=called[:"2026-03-31"])
    assert [cash for _, _, cash in events(row)] == [0, 2.5, 2.5, 2.5]


def test_a_close_on_a_holiday_is_not_watched():
    frame = closes(Aldor={"2026-03-31": 50})
    frame.loc["2026-07-03"] = 32
    touched = [
        standing(loaded(trade("2026-08-03", note=NOTE | {"calendar": name}), fixings=frame)).state["touched"]
        for name in ("XNYS", "XLON", None)
    ]
    assert touched == [0, 1, 1]


def test_a_continuous_barrier_takes_the_lows_or_else_gives_a_notice():
    frame = closes(Aldor=FALL)
    on_closes = today_of(trade("2026-10-01", option=KNOCK_OUT), fixings=frame)
    assert on_closes["status"] == "live" and "lack highs and lows" in on_closes["notices"][0]
    assert on_closes["distance_to_barrier"] == pytest.approx(32.4 / 36 - 1)
    frame["Aldor Low"] = frame["Aldor"] - 0.2
    on_lows = today_of(trade("2026-10-01", option=KNOCK_OUT), fixings=frame)
    assert (on_lows["ended_on"], on_lows["notices"]) == ("2026-08-13", [])


def test_an_option_that_expires_pays_on_its_last_close():
    option = KNOCK_OUT | {"barrier": None, "payment_lag": 2}
    assert today_of(trade("2026-12-22", option=option), fixings=closes(Aldor=RISE))["paid_today"] == 6


@pytest.mark.parametrize("kind", [{"option": KNOCK_OUT}, {"note": NOTE | {"initial": 50}}])
@pytest.mark.parametrize("fixings", [None, closes("2026-04-03", Aldor=RISE)])
def test_a_trade_whose_dates_are_past_stops_no_book_unless_all_are(kind, fixings):
    row = today_of(trade("2029-01-05", 40, **kind), SPARE, fixings=fixings)
    assert (row["status"], row["paid_today"], row["notices"]) == ("ended", 0, [])
    with pytest.raises(InputError, match=r"T1: .*no \w+( date)? is left"):
        loaded(trade("2029-01-05", 40, **kind), fixings=fixings)
    with pytest.raises(InputError, match="is left"):
        book(jddist.Scenario.from_dict(trade("2029-01-05", 40, **kind)))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (
            {"option": {"payoff": "put", "strike": 4, "exercise_dates": ["2027-01-14"]}},
            "no exercise date is left",
        ),
        (
            {"option": {"payoff": "put", "strike": 4, "expiry": "2027-01-14", "periods": 3}},
            "no exercise date is left",
        ),
        ({"note": {"observation_times": [-1, 0]}}, "no observation is left"),
        ({"note": {"expiry": "2027-01-14", "periods": 3}}, "no observation is left"),
    ],
)
def test_a_lone_trade_with_no_date_left_is_refused(terms, words):
    with pytest.raises(InputError, match=words):
        loaded(trade("2027-01-15", 40, **terms))


def test_memory_owes_the_sum_of_unequal_coupons():
    note = NOTE | {"coupon_per_period": [0.01, 0.02, 0.04, 0.08, 0, 0, 0, 0], "call": "none", "first_call": 1}
    frame = closes(
        Aldor={"2026-03-31": 50, "2026-06-30": 45, "2026-09-30": 35, "2026-12-31": 35, "2027-03-31": 45}
    )
    row = today_of(trade("2027-04-15", note=note), fixings=frame)
    assert [cash for _, _, cash in events(row)] == pytest.approx([0, 1, 0, 0, 14])


def test_one_real_warning_comes_before_a_routine_one_on_many_trades(caplog):
    frame = closes(Aldor=RISE, Brenk=RISE)
    frame.loc["2026-05-05":, "Brenk"] /= 2
    note = {key: value for key, value in NOTE.items() if key != "first_call"} | {
        "call": "none",
        "call_every": 2,
    }
    trades = [
        trade("2026-06-01", names=["Brenk" if k == 20 else "Aldor"], note=note) | {"name": k}
        for k in range(30)
    ]
    with caplog.at_level(logging.WARNING):
        scenario = loaded(*trades, fixings=frame)[20]
    split, routine = caplog.messages
    assert split.startswith("20: a fixing is far from its neighbours: 'Brenk'") and "on 2026-05-05" in split
    assert "(30 in all): the terms of the call have no effect" in routine
    assert f"20: {standing_of(loaded(scenario.to_dict()))[1][0]}" == split


def test_periods_without_a_start_get_a_notice_on_a_trade_under_way():
    note = {"expiry": "2028-01-14", "periods": 4}
    notices = [
        jddist.Scenario.from_dict(trade("2027-01-15", 50, note=note | x))._notices()
        for x in ({}, {"initial": 48})
    ]
    assert notices[0] == [] and "ages wrongly; give its start_date" in notices[1][0]
