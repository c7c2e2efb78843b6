"""Sheets of quotes as vendors export them, and curves from files."""

import datetime as dt
import io
import json
import math

import pandas as pd
import pytest
from openpyxl import Workbook

import jddist
from jddist.calibration.market import quotes_of
from jddist.scenario.times import DayCounter

TODAY = dt.date(2027, 1, 15)
# The forward is above 100, so that the put is out of the money there.
EXPECTED = {(0.2, 90): 0.27, (0.2, 100): 0.25, (0.2, 110): 0.24, (1, 90): 0.26, (1, 100): 0.245}
DATES = {0.2: dt.date(2027, 3, 29), 1: dt.date(2028, 1, 15)}


def used(source, spot=100, **more):
    model = jddist.Model(
        spot, 0.03, quotes=io.StringIO(source) if isinstance(source, str) else source, **more
    )
    found = quotes_of(model, DayCounter(TODAY))
    return {
        (q.maturity, q.strike, *[q.asset] * (model.assets > 1)): round(q.implied_volatility, 9) for q in found
    }


def lines(header, write):
    return "\n".join([header, *(write(t, k, v) for (t, k), v in EXPECTED.items())])


def sides(strike, volatility):
    """The call's and the put's volatility, of which the one in the money is wrong."""
    return (volatility, 0.9) if strike > 100 else (0.9, volatility)


SHEETS = {
    "chain": lines(
        "contractSymbol,Expiration Date,DTE,Strike Price,Vol,impliedVolatility",
        lambda t, k, v: f"X{k},{DATES[t]},1,{k},7,{v}",
    ),
    "unit": lines(
        "Days to expiry;K;Mark IV (%)", lambda t, k, v: f"{t * 365:g};{k};{100 * v:g}".replace(".", ",")
    ),
    "bare per cent": lines("Tenor,Moneyness,IV", lambda t, k, v: f"{t},{k / 100},{100 * v:g}"),
    "shares": lines("maturity,Strike (%),implied_volatility", lambda t, k, v: f"{t},{k},{v}"),
    "spreads": lines("T,Strike,Bid IV,Ask IV", lambda t, k, v: f"{t},{k},{v - 0.01},{v + 0.01}"),
    "two sides": lines(
        "Expiry,Bid,IV,Strike,Bid,IV", lambda t, k, v: "{2},1,{0},{3},1,{1}".format(*sides(k, v), DATES[t], k)
    ),
    "named sides": lines(
        "Expiry,Put IV,Strike,IV_call", lambda t, k, v: "{2},{1},{3},{0}".format(*sides(k, v), DATES[t], k)
    ),
    "banner": lines(
        ",Puts,,Calls\nExpiry,IV,Strike,IV",
        lambda t, k, v: "{2},{1},{3},{0}".format(*sides(k, v), DATES[t], k),
    ),
    "rows of each": lines(
        "expiry,strike,C/P,iv",
        lambda t, k, v: "{2},{3},C,{0}\n{2},{3},P,{1}".format(*sides(k, v), DATES[t], k),
    ),
    "times of day": lines("expiration,strike,iv", lambda t, k, v: f"{DATES[t]}T08:00:00Z,{k},{v}"),
    "stale": lines("exdate,cp_flag,strike,impl_volatility", lambda t, k, v: f"{DATES[t]:%Y%m%d},P,{k},{v}")
    + "\n20280115,C,5,12.5\nDownloaded today",
    "grid": "Aldor surface\nSpot,100\n\nStrike,73D,1Y\n90%,27%,26%\nATM,25%,24.5%\n110%,24%,\n",
    "grid across": ";90;100;110;Forward\n29.03.2027;27;25;24;100,6\n15.01.2028;26;24,5;;103\n",
    "grid of numbers": "Strike\\Years,0.2,1\n90,0.27,0.26\n100,0.25,0.245\n110,0.24\n",
}


@pytest.mark.parametrize("name", SHEETS)
def test_every_layout_gives_the_same_quotes(name):
    assert used(SHEETS[name]) == EXPECTED


def test_frames_and_lists_give_them_too():
    long = pd.DataFrame([(*term, v) for term, v in EXPECTED.items()], columns=["maturity", "strike", "iv"])
    grid = long.pivot(index="strike", columns="maturity", values="iv")
    two_sided = pd.read_csv(io.StringIO(SHEETS["two sides"]))
    for source in (
        long,
        long.to_numpy(),
        long.to_dict("records"),
        grid,
        grid.T,
        grid.rename_axis(None),
        two_sided,
    ):
        assert used(source) == EXPECTED


def test_strikes_that_could_count_a_spreadsheets_days_stay_strikes():
    assert used("Expiry,38000,40000\n1Y,0.2,0.19\n", 39000) == {(1, 38000): 0.2, (1, 40000): 0.19}


def test_a_workbook_has_a_sheet_for_each_asset(tmp_path, caplog):
    book = Workbook()
    book.active.append(["Source", "a broker"])
    for name, level in (("brenk", 0.3), ("Aldor", 0.2)):
        page = book.create_sheet(name)
        for row in (
            [],
            [None, None, DATES[0.2], DATES[1]],
            [None, 0.9, level, None],
            [None, 1, level, level],
        ):
            page.append(row)
        page["B3"].number_format = page["B4"].number_format = "0%"
    book.save(path := tmp_path / "vols.xlsx")
    found = used(path, [100, 50], names=["Aldor", "Brenk"])
    assert found == {
        (t, k * s, a): v
        for a, s, v in ((0, 1, 0.2), (1, 0.5, 0.3))
        for t, k in ((0.2, 90), (0.2, 100), (1, 100))
    }
    with pytest.raises(
        jddist.InputError, match=r"sheet 'brenk', row 3.*unknown asset 'brenk'.*3 rows have this"
    ):
        used(path, names=["Aldor"])


def test_a_symbol_names_the_asset_only_where_it_can(caplog):
    text = "Symbol,maturity,strike,iv\n{},1,100,0.2\n{},1,50,0.3\n"
    assert used(text.format("A", "B"), [100, 50], names=["A", "B"]) == {(1, 100, 0): 0.2, (1, 50, 1): 0.3}
    assert len(used(text.format("A270115C100", "A270115P50"), names=["A"])) == 2
    assert not caplog.text
    rows = "".join(f"{name},1,{k},0.2\n" for name in "AB" for k in (90, 100, 110))
    jddist.calibrate(jddist.Model(100, 0, 0.5), io.StringIO("Ticker,maturity,strike,iv\n" + rows))
    assert "the quotes under 'A', 'B' are all taken for the one asset's" in caplog.text


def test_rows_without_a_quote_are_counted_and_other_columns_named_in_one_notice_each(caplog):
    blanks = [
        f"2028-01-15,{k},{cell},1,"
        for k, cell in enumerate(["", "0", "0.00001", "N/A", "#N/A", "--", "-99.99"], 1)
    ]
    rows = ["expiry,strike,iv,Open Interest,weigth", "2028-01-15,100,0.2,,", "2027-01-15,100,0.2,,", *blanks]
    fit = jddist.calibrate(jddist.Model(100, 0, 0.5), io.StringIO("\n".join(rows)), valuation_date=TODAY)
    assert len(fit.quotes) == 1
    assert caplog.messages == [
        "input: passed over these columns, as none can change a trade: 'Open Interest', 'weigth'. For "
        "'weigth', did you mean 'weight'?",
        "left out 8 rows of the quotes: 1 expired, 7 with a volatility that is blank, 0 or a placeholder",
    ]


def test_titles_of_ones_own_are_given_their_keys():
    text = lines("When,Level,IV,Ours", lambda t, k, v: f"{t},{k},0.9,{v}")
    columns = {"When": "maturity", "Level": "strike", "Ours": "implied_volatility"}
    assert used(text, quote_columns=columns) == EXPECTED
    with pytest.raises(
        jddist.InputError, match=r"maturity and strike: missing among the titles 'When'.*--column"
    ):
        used(text)
    with pytest.raises(jddist.InputError, match="cannot read column 'Mid': no column has this title"):
        used(text, quote_columns=columns | {"Mid": "weight"})
    with pytest.raises(jddist.InputError, match="unknown key; did you mean 'strike'"):
        used(text, quote_columns={"Level": "strik"})


def test_a_list_of_faults_counts_the_rows_of_each():
    rows = [f"1,{k},{20 + k}" for k in range(1, 31)] + ["1,-5,0.2"]
    with pytest.raises(jddist.InputError) as raised:
        used("\n".join(["maturity,strike,implied_volatility", *rows]))
    first, second = str(raised.value).splitlines()
    assert "row 2: implied_volatility: 21 is out of range" in first and "(30 rows have this fault)" in first
    assert "row 32: strike: -5 is out of range" in second and "rows have" not in second


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty|no header"),
        ("maturity,strike,iv\n", "too few quotes"),
        ("maturity,strike,iv\n1,100,\n", "too few quotes: every row's implied_volatility is missing"),
        ("1,100,0.2\n1,110,0.2\n", "missing among the titles"),
        (",1,2\n3,0.2,0.2\n", "which side has the strikes is not clear"),
        ("maturity,strike,iv\n1,1,100,0.2\n", "row 2 has more cells than the header"),
        ("maturity,strike,iv,strike\n1,100,0.2,90\n", "2 columns give the strike, and they differ"),
    ],
)
def test_a_sheet_that_gives_no_quotes_is_refused(text, words):
    with pytest.raises(jddist.InputError, match=words):
        used(text)


@pytest.mark.parametrize(
    ("text", "curve"),
    [
        (
            "Tenor,Zero rate (%)\nO/N,4\n6 Mo,3.9\n2 Yr,3.4\n",
            {"times": [1 / 365, 0.5, 2], "values": [0.04, 0.039, 0.034]},
        ),
        (
            "EUR curve\nDate;Discount factor\n15.01.2028;0,97\n",
            {"dates": ["2028-01-15"], "discounts": [0.97]},
        ),
        ("maturity,rate,source\n1,3%,ECB\n", {"times": [1], "values": [0.03]}),
    ],
)
def test_a_curve_is_read_from_a_sheet(tmp_path, text, curve):
    (path := tmp_path / "curve.csv").write_text(text)
    assert jddist.Model(100, str(path), 0.2, dividend=[path]) == jddist.Model(
        100, curve, 0.2, dividend=[curve]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Tenor,Zero rate\n1Y,3.4\n", r'curve.csv: knot 1: 3.4 means 340%; did you mean 0.034 or "3.4%"'),
        ("Tenor,Zero rate\n2Y,0.03\n1Y,0.03\n", r"curve.csv: knot 2 \(1\) does not come after"),
        ("Tenor,Zero rate,Source\n1Y,,ECB\n", "row 2: Zero rate: missing"),
        ("Tenor,Par swap\n1Y,0.03\n", "one titled Zero rate or Discount factor"),
    ],
)
def test_a_curves_fault_names_its_file(tmp_path, text, words):
    (path := tmp_path / "curve.csv").write_text(text)
    with pytest.raises(jddist.InputError, match=words):
        jddist.Model(100, path, 0.2)


def test_paths_start_from_the_file_that_names_them_and_a_changed_file_is_read_again(tmp_path):
    (folder := tmp_path / "data").mkdir()
    (folder / "vols.csv").write_text(lines("T,Level,IV", lambda t, k, v: f"{t},{k},{v}"))
    market = '[model]\nspot = 100\nrate = "r.csv"\nquotes = "vols.csv"\n[quote_columns]\nLevel = "strike"\n'
    (folder / "market.toml").write_text(market)
    trade = {"option": {"payoff": "put", "strike": 100, "maturity": 1, "periods": 1}}
    (tmp_path / "trade.json").write_text(json.dumps([trade, trade | {"model": {"dividend": "data/r.csv"}}]))
    for rate in (0.03, 0.04):
        (folder / "r.csv").write_text(f"Tenor,DF\n1Y,{math.exp(-rate):.6f}\n")
        first, second = jddist.load(tmp_path / "trade.json", market=folder / "market.toml")
        assert len(first.model.quotes) == 5 and second.model.dividend == first.model.rate
        assert first.model.rate.discounts == pytest.approx([math.exp(-rate)])
