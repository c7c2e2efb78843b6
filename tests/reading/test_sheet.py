"""CSV books."""

import csv
import datetime as dt
import io

import pytest

from jddist.reading import load
from jddist.scenario import Kou, Model, Option, Scenario

ROWS = [
    "name,spot,rate,volatility,jump_law,jump_intensity,jump_p_up,jump_eta_up,jump_eta_down,jump_clock,payoff,"
    "strike,exercise_times",
    "007,4012.5,0.04,20%,,,,,,,put,1.125,1",
    "=1+1,40.5 38,-0.005,0.2|0.3,kou,1.5,0.3,12.5,8,per-asset,min-put,40,0.5 1.125",
]
BOOK = [
    Scenario(Model(4012.5, 0.04, 0.2), Option("put", strike=1.125, exercise_times=[1]), name="007"),
    Scenario(
        Model([40.5, 38], -0.005, [0.2, 0.3], jumps=[Kou(1.5, 0.3, 12.5, 8, clock="per-asset")]),
        Option("min-put", strike=40, exercise_times=[0.5, 1.125]),
        name="=1+1",
    ),
]
HEADER = "name,spot,rate,volatility,payoff,strike,maturity,periods\n"


def saved(separator=",", change=str, quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    rows = ([change(cell) for cell in row.split(",")] for row in ROWS)
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows)
    return text.getvalue()


def with_commas(cell):
    return cell.replace(".", ",")


SAVED = {
    "plain": saved(),
    "semicolons": saved(";"),
    "semicolons and decimal commas": saved(";", with_commas),
    "quoted decimal commas": saved(",", with_commas),
    "unicode text": saved("\t", with_commas).encode("utf-16"),
    "all quoted and padded": saved(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "upper case": saved(change=lambda cell: f" {cell.upper()} "),
    "title": 'Book, by "rate, strike\nsep=;\n;;;\n\n' + saved(";"),
    "empty rows and columns": "".join(f",{row},,\r,,,\r\r" for row in ROWS),
    "row numbers": "".join(f"{n or ''},{row}\n" for n, row in enumerate(ROWS)),
    "remarks": f"{ROWS[0]},Notes,#desk\n{ROWS[1]},ok,A\n# checked\n{ROWS[2]},,B",
    "two exports joined": "\n".join([*ROWS[:2], "\ufeff" + ROWS[0], ROWS[2]]),
    "no jumps spelt out": saved().replace(",,,,,,,", ",None,0,0,0,0,,"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ways_of_saving_change_nothing(write, content):
    assert load(write("book.csv", content)) == BOOK


@pytest.mark.parametrize(
    ("separator", "rate", "spot", "expected"),
    [
        (",", "0.04", "4,500", 4500),
        (",", "0.04", "4,500.25", 4500.25),
        (",", "4%", "4.500", 4.5),
        (";", "0,04", "4,500", 4.5),
        (";", "0,04", "4.500,25", 4500.25),
        (";", "0.04", "4.500", 4.5),
        (";", "4%", "4,5", 4.5),
        (";", "0,04", "4.500", 4500),
        (";", "4%", "4.500", None),
        (";", "4%", "4,500", None),
        (",", "0.04", "40,38", None),
    ],
)
def test_the_book_shows_its_decimal_mark(write, refusal, separator, rate, spot, expected):
    row = ["a", f'"{spot}"', f'"{rate}"', "20%", "put", "40", "1", "4"]
    path = write("book.csv", HEADER.replace(",", separator) + separator.join(row))
    if expected is None:
        assert f"row 2 ('a'): spot: '{spot}' could" in refusal(path)
    else:
        assert load(path)[0].model.spot == expected


def test_a_count_with_a_comma_is_refused_among_decimal_commas(write, refusal):
    text = HEADER.replace(",", ";") + "a;40;0,04;0,2;put;40;1;1,000"
    assert "periods: '1,000' could mean" in refusal(write("book.csv", text))


def test_all_faults_by_row_and_column(write, refusal):
    rows = "a,40,0.04,25,put,40,1,4\n\nb,,0.04,0.2,putt,40,1,4\n"
    rows += "A,40,0.04,0.2,put,40,1,4\nc,40,0,04,0.2,put,40,1,4"
    lines = refusal(write("book.csv", "Title\n" + HEADER.title() + rows)).splitlines()
    expected = [
        "5 faults",
        "book.csv, row 3 ('a'): Volatility: 25",
        "row 5 ('b'): Spot: missing",
        "row 5 ('b'): Payoff: unknown value 'putt'",
        "row 7: '4' stands in column 9",
        "row 6: name: 'A' is a duplicate",
    ]
    assert all(words in line for words, line in zip(expected, lines, strict=True)), lines


def test_a_misspelt_column_is_one_fault_and_hides_no_other(write, refusal):
    text = HEADER.replace("strike", "strik") + "a,40,0.04,0.2,put,40,1,4\nb,40,4,0.2,put,40,1,4"
    _, column, rate = refusal(write("book.csv", text)).splitlines()
    assert "row 1: column 'strik': unknown key; did you mean 'strike'" in column
    assert "row 3 ('b'): rate" in rate


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER, "no row below the header"),
        ("a,40,0.04,0.2,put,40,1,4", "no header row"),
        ("a,40,0.04,0.2,put,40,1,4\n" + HEADER + "b,40,0.04,0.2,put,40,1,4", "row 1 looks like data"),
        (HEADER + '"a,40,0.04,0.2,put,40,1,4\nb,40,0.04,0.2,put,40,1,4', "row 2: a quote"),
        (HEADER.replace("name", "SPOT") + "1,40,0.04,0.2,put,40,1,4", "more than once"),
        (HEADER + "a,40,0.04,25,put,40,1,4\n" * 1001, "stopped after 1,000 faults"),
    ],
    ids=range(6),
)
def test_broken_books(write, refusal, text, words):
    assert words in refusal(write("book.csv", text))


def test_short_rows_take_defaults_with_a_notice(write, caplog):
    (scenario,) = load(write("book.csv", HEADER.strip() + ",dividend\na,40,0.04,0.2,put,40,1,4"))
    assert scenario.model.dividend == 0
    assert "row 2: fewer cells" in caplog.text


def test_a_large_matrix_a_second_source_and_settings_in_cells(write):
    matrix = "|".join(" ".join("1" if i == j else "0.25" for j in range(200)) for i in range(200))
    columns = {"correlation": matrix, "seed": "3", "true_martingale.paths": '"50,000"'}
    source = {"law": "merton", "intensity": "2", "mean": "0", "stdev": "0.1", "clock": "per-asset"}
    columns |= {prefix + key: value for prefix in ("jump_", "jumps.1.") for key, value in source.items()}
    text = f"{','.join(columns)},{HEADER}{','.join(columns.values())},,40,0.04,0.2,max-call,40,1,4"
    (scenario,) = load(write("book.csv", text))
    assert (scenario.name, scenario.model.assets, len(scenario.model.jumps)) == ("book", 200, 2)
    assert (scenario.run.seed, scenario.true_martingale.paths) == (3, 50_000)


def one_row(write, header, *rows):
    return load(write("book.csv", "\n".join([header, *rows])))[0]


@pytest.mark.parametrize(
    ("header", "units", "row"),
    [
        (HEADER, ",-,-,-,,-,-,-", "a,40,0.04,0.2,put,40,0.5,4"),
        (HEADER, "text,EUR,% p.a.,[%],,EUR,years,count", "a,40,4,20,put,40,0.5,4"),
        (HEADER, ",$,bp,%,,$,months,", "a,40,400,20%,put,40,6,4"),
        (
            "name,Spot (USD),Rate %,Volatility [%],payoff,strike,Maturity (years),periods",
            "",
            "a,40,4,20,put,40,.5,4",
        ),
    ],
)
def test_units_are_honoured(write, header, units, row):
    expected = Scenario(Model(40, 0.04, 0.2), Option("put", 40, maturity=0.5, periods=4), name="a")
    assert one_row(write, header, units, row) == expected


@pytest.mark.parametrize(
    ("header", "units", "words"),
    [
        (HEADER, ",,%,%,,,,", "0.2 could mean 0.2% or 20%"),
        (HEADER, ",,days,,,,,-", "does not suit"),
        (HEADER.replace("spot", "spot (000s)"), "", "unknown key"),
    ],
)
def test_doubtful_units_are_refused(write, refusal, header, units, words):
    assert words in refusal(write("book.csv", f"{header}{units}\na,40,0.04,0.2,put,40,1,4"))


def test_totals_are_left_out_but_a_trade_named_total_is_not(write, caplog):
    rows = ["a,40,0.04,0.2,1,4,0.02,5", "Total,60,0.04,0.3,2,8,0.02,7"]
    header = "name,spot,rate,volatility,maturity,periods,coupon_per_period,quantity"
    assert [s.quantity for s in load(write("book.csv", "\n".join([header, *rows])))] == [5, 7]
    rows[1] = rows[1].replace("Total", "b")
    for total in ("Total,100,0.08,0.5,3,12,0.04,12", "Grand total:,,,,,,,12"):
        assert [s.name for s in load(write("book.csv", "\n".join([header, *rows, total])))] == ["a", "b"]
    assert "row 4: taken for totals" in caplog.text


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("4.100", 4100),
        ("4\xa0100", 4100),
        ("4 100,5", 4100.5),
        ("1.500.000", 1.5e6),
        ("(2.500)", -2500),
        ("5-", -5),
    ],
)
def test_thousands_and_signs_among_decimal_commas(write, cell, number):
    header = HEADER.strip().replace(",", ";") + ";quantity"
    spot = cell.strip("(-)")
    scenario = one_row(write, header, f"a;{spot};0,04;0,2;put;{spot};1;4;{cell}")
    assert (scenario.model.spot, scenario.option.strike, scenario.quantity) == (
        abs(number),
        abs(number),
        number,
    )


def test_lists_keep_their_points_among_decimal_commas(write):
    scenario = one_row(write, HEADER.replace(",", ";"), "a;1.125|2.5;0,04;0.2|0.3;min-put;1,125;1;4")
    assert (scenario.model.spot, scenario.option.strike) == ((1.125, 2.5), 1.125)


def test_the_books_dates_settle_day_and_month(write, refusal):
    header = "spot,rate,volatility,payoff,strike,valuation_date,exercise_dates\n40,0,0.2,put,40,"
    for cells, expected in [("15/01/2027,03/04/2027", 4), ("1/15/2027,03/04/2027", 3), ("46402,46450", 3)]:
        assert one_row(write, header + cells).option.dates[0].month == expected
    assert "ambiguous" in refusal(write("book.csv", header + "2027-01-15,03/04/2027"))


def test_fractions_under_per_cent_are_judged_by_column(write, refusal, caplog):
    header = "spot,Rate (%),Volatility (%),payoff,strike,exercise_times\n"
    assert "'Volatility (%)': its unit is %, so 0.26" in refusal(
        write("a.csv", header + "40,3,0.26,put,40,1")
    )
    assert one_row(write, header, "40,0.5,26,put,40,1").model.rate == 0.005
    assert "'Rate (%)': its unit is %, so 0.5 could mean 0.5% or 50%. It is read as 0.5%" in caplog.text


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize(
    "row", ["Call,Aldor,Stock,,,200", "Option,Aldor,call,maturity,6M,-2", "Call,Aldor,Stock,,,"]
)
def test_data_is_never_the_header(write, refusal, row, separator):
    text = f"Positions\nPortfolio,Ticker,Sort,Seen,Ends,Holding\n{row}\nb,Aldor,Call,,2027-06-18,-2"
    message = refusal(write("book.csv", text.replace(",", separator)))
    assert "row 2: column 'Portfolio': unknown key" in message and "Aldor" not in message


def test_two_digit_years_are_in_the_nearest_century(write, refusal):
    header, now = "spot,rate,volatility,payoff,strike,exercise_times,valuation_date", dt.date.today().year
    for year in (now - 45, now, now + 45):
        for form in ("6/18/{:02}", "18.06.{:02}", "18-Jun-{:02}", "Jun 18 {:02}"):
            scenario = one_row(write, header, "40,0,0.2,put,40,1," + form.format(year % 100))
            assert scenario.valuation_date == dt.date(year, 6, 18)
    assert "ambiguous" in refusal(write("book.csv", f"{header}\n40,0,0.2,put,40,1,6/7/27"))


@pytest.mark.parametrize(
    ("title", "meant"),
    [
        *[(title, None) for title in ("accrual_barrier", "strike_date", "rebate", "issue_date", "Frequency")],
        ("stirke", "strike"),
        ("ValuationDate", "valuation_date"),
        ("obs_dates", "observation_dates"),
        ("level_barrier", "barrier_level"),
        ("Corelaton", "correlation"),
        ("Expiration Date", "expiry"),
    ],
)
def test_only_another_spelling_is_offered(write, refusal, title, meant):
    message = refusal(write("book.csv", f"{title},{HEADER}1,a,40,0.04,0.2,put,40,1,4"))
    assert f"did you mean {meant!r}" in message if meant else "did you mean" not in message


@pytest.mark.parametrize("payoff", ["asian-call", "digital-put", "avg-call", "lookback-put", "cap"])
def test_another_product_is_never_offered(write, refusal, payoff):
    message = refusal(write("book.csv", f"{HEADER}a,40,0.04,0.2,{payoff},40,1,4"))
    assert "use one of" in message and "did you mean" not in message
