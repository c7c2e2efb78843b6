"""Workbooks, DataFrames and open files."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jddist.reading import examples, load
from jddist.scenario import Curve, Model, Option, Scenario

HEADER = [
    "name",
    "spot",
    "rate",
    "volatility",
    "dividend",
    "payoff",
    "strike",
    "valuation_date",
    "expiry",
    "periods",
]
ROW = ["a", 1.125, 0.041, 0.2, None, "put", 40, dt.date(2027, 1, 15), dt.datetime(2027, 6, 4), 2]
OPTION = Option("put", 40, valuation_date="2027-01-15", expiry="2027-06-04", periods=2)
TRADE = Scenario(Model(1.125, 0.041, 0.2), OPTION, name="a")


def workbook(rows=(HEADER, ROW), change=None, replace=()):
    """Save rows, after changing the sheet, and then its XML."""
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            for before, after in replace:
                part = part.replace(before, after)
            new.writestr(name, part)
    return io.BytesIO(edited.getvalue())


def cells(**values):
    """Set cells by address, to a value or to a value and its format."""

    def change(sheet):
        for address, value in values.items():
            value, sheet[address].number_format = value if isinstance(value, tuple) else (value, "General")
            sheet[address] = value

    return change


def test_a_workbook_with_a_title_margins_and_a_total():
    rows = [
        ["Book of 15 January"],
        [],
        *([None, *row] for row in (HEADER, ROW)),
        [None, "Total", "=SUM(C4:C4)"],
    ]
    assert load(workbook(rows)) == [TRADE]


def test_formats_say_what_is_meant():
    change = cells(
        C2=(1.5, "0.0%"), D2=(20, '0" %"'), K1="ID", K2=(7, "00000"), L1="On", L2=(46402, "d-mmm-yy")
    )
    (scenario,) = load(workbook(change=change), keep=["ID", "On"])
    assert (scenario.model.rate, scenario.model.volatility) == (1.5, 0.2)
    assert scenario.kept == {"ID": "00007", "On": "2027-01-15"}


def test_a_formula_counts_as_its_saved_value(refusal):
    formula, empty = cells(E2="=1/100"), b"</f><v></v>"
    assert load(workbook(change=formula, replace=[(empty, b"</f><v>0.01</v>")]))[0].model.dividend == 0.01
    assert load(workbook(change=formula, replace=[(b'r="E2"', b'r="E2" t="str"')])) == [TRADE]
    zero = (empty, b"</f><v>0</v>")
    assert load(workbook(change=formula, replace=[zero, (b'fullCalcOnLoad="1"', b"")])) == [TRADE]
    for replace in ([], [zero]):
        message = refusal(workbook(change=formula, replace=replace))
        assert "dividend: cell E2 has a formula with no saved value" in message


def test_errors_matter_only_in_inputs(refusal):
    assert "cell E2 holds the error '#N/A'" in refusal(workbook(change=cells(E2="#N/A")))
    (scenario,) = load(workbook(change=cells(K1="P", K2="#REF!", L1="Q", L2="=1+1")), keep=["P", "Q"])
    assert scenario.kept == {"P": "#REF!", "Q": "=1+1"}


def test_a_merged_cell_holds_for_each_of_its_rows():
    def merge(sheet):
        sheet["E2"] = 0.03
        sheet.merge_cells("E2:E3")

    book = workbook([HEADER, ROW, ["b", *ROW[1:]], ["c", *ROW[1:]]], merge)
    assert [scenario.model.dividend for scenario in load(book)] == [0.03, 0.03, 0]


def test_every_visible_sheet_of_trades_is_read(refusal, caplog):
    def more(sheet, name="b"):
        for title, rows in [
            ("Read me", [["Rates are", "rate"]]),
            ("Spots", [["name", "spot", "volatility"], ["A", 1, 0.2]]),
            ("More", [HEADER, [name, *ROW[1:]]]),
            ("Old", [HEADER, ROW]),
        ]:
            page = sheet.parent.create_sheet(title)
            page.sheet_state = "hidden" if title == "Old" else "visible"
            for row in rows:
                page.append(row)

    assert [scenario.name for scenario in load(workbook(change=more))] == ["a", "b"]
    assert "sheet 'Spots' is not read" in caplog.text
    assert "sheet 'More', row 2: name: 'a' is a duplicate" in refusal(workbook(change=lambda s: more(s, "a")))


def test_a_wrong_stated_size_cuts_nothing_off():
    assert load(workbook(replace=[(b'ref="A1:J2"', b'ref="A1:A1"')])) == [TRADE]


def test_the_limits_hold_after_unpacking(refusal, monkeypatch):
    monkeypatch.setattr("jddist.reading.sources.MAX_INPUT_BYTES", 10**6)
    padded = workbook(replace=[(b"<sheetData>", b" " * 10**6 + b"<sheetData>")])
    shared = workbook([HEADER, *[["x" * 30_000, *ROW[1:]]] * 40])
    for book in (padded, shared):
        assert len(book.getvalue()) < 20_000
        assert "unpacked, the workbook is past the limit" in refusal(book)


def test_damage_is_named(refusal):
    assert "damaged" in refusal(workbook(replace=[(b"</sheetData>", b"")]))
    assert "damaged" in refusal(io.BytesIO(workbook().getvalue()[:2000]))


def test_a_dataframe_is_a_book():
    frame = pd.DataFrame([ROW], columns=HEADER).astype({"volatility": np.float32, "dividend": float})
    frame["expiry"] = pd.to_datetime(frame["expiry"])
    for form in (
        frame,
        frame.set_index("name"),
        frame.set_index("name").rename_axis(None),
        frame.convert_dtypes(),
    ):
        assert load(form) == [TRADE]
    curve = Curve([1], [0.02])
    (scenario,) = load(
        frame.assign(rate=[curve], spot=[np.array([1.0, 2])], payoff="min-put", ID=7.0), keep="ID"
    )
    assert (scenario.model.rate, scenario.model.spot, scenario.kept) == (curve, (1, 2), {"ID": "7"})


def test_a_dataframes_faults_name_its_rows(refusal):
    frame = pd.DataFrame([ROW], columns=HEADER, index=[17])
    assert "DataFrame, row 17 ('a'): strike: missing" in refusal(frame.assign(strike=np.nan))
    assert "no row below the header" in refusal(frame[:0])


def test_open_files_are_read_and_left_open(write):
    path = write("put.toml", examples.text().replace("name =", "# name ="))
    for mode in ("r", "rb"):
        with path.open(mode) as file:
            assert load(file) == load(path) and not file.closed
    assert load([io.StringIO(examples.text()), workbook()])[1] == TRADE


def test_a_formula_that_claims_text_and_has_no_value_is_refused(refusal):
    replace = [(b'r="E2"', b'r="E2" t="str"'), (b"</f><v></v>", b"</f>")]
    message = refusal(workbook(change=cells(E2="=1/100"), replace=replace))
    assert "cell E2 has a formula with no saved value" in message and "recalculate" in message


@pytest.mark.parametrize(
    ("value", "style", "years"),
    [
        (6, '0"M"', 0.5),
        (6, r"0\ \m\o", 0.5),
        (73, 'General" days"', 0.2),
        (1, '[=1]0" month";0" years"', 1 / 12),
        (1.5, '0.0" Y"', 1.5),
    ],
)
def test_a_tenor_may_stand_in_the_format(value, style, years):
    assert load(workbook(change=cells(I2=(value, style))))[0].option.maturity == years


@pytest.mark.parametrize(
    ("value", "style", "rate"),
    [
        (3, '0.0" % p.a."', 0.03),
        (-3, '0.0" %";[Red]-0.0" %"', -0.03),
        (0.03, '0.0%" p.a."', 0.03),
        (30, '0" bp"', 0.003),
        (0.03, '0.00" p.a."', 0.03),
        (0.03, "# ?/?", 0.03),
    ],
)
def test_a_rates_unit_may_stand_in_the_format(value, style, rate):
    assert load(workbook(change=cells(C2=(value, style))))[0].model.rate == rate


def test_other_words_in_a_format_are_never_passed_over(refusal, caplog):
    assert "unknown unit 'Monate'" in refusal(workbook(change=cells(I2=(6, '0" Monate"'))))
    assert "'40 k' is not a number" in refusal(workbook(change=cells(G2=(40, '0"k"'))))
    for style in ('0.00,"k"', '"$"#,##0.00', '#,##0.00\\ "NZD"', "[$\u20ac-407]0"):
        assert load(workbook(change=cells(G2=(40, style)))) == [TRADE]
    assert not caplog.text
    assert load(workbook(change=cells(G2=(40, '0" ticks"')))) == [TRADE]
    assert "'ticks' stands only in its format" in caplog.text


@pytest.mark.parametrize(
    ("value", "style", "text"),
    [
        (7, '"TR-"000000', "TR-000007"),
        (12345, r"00\-00", "123-45"),
        ("x7", '"TR-"@', "TR-x7"),
        (7, "0.00", "7"),
    ],
)
def test_an_id_keeps_what_its_format_adds(value, style, text):
    (scenario,) = load(workbook(change=cells(A2=(value, style), K1="ID", K2=(value, style))), keep="ID")
    assert (scenario.name, scenario.kept) == (text, {"ID": text})


@pytest.mark.parametrize("day", [45080, "45080", dt.date(2027, 6, 4)])
def test_day_numbers_count_from_the_workbooks_own_first_day(day, caplog):
    def change(sheet):
        sheet.parent.epoch, sheet["I2"].number_format = dt.datetime(1904, 1, 1), "General"
        sheet["I2"] = day

    assert load(workbook(change=change)) == [TRADE]
    assert ("counts days from 1904" in caplog.text) != isinstance(day, dt.date)


def test_a_broken_link_is_no_remark(refusal, write):
    assert "row 3: it holds only '#REF!'" in refusal(workbook([HEADER, ROW, ["#REF!"]]))
    text = "spot,rate,volatility,payoff,strike,exercise_times{}\n40,0,0.2,put,40,1\n{}"
    assert "row 3: it holds only '#BEZUG!'" in refusal(write("a.csv", text.format("", "#BEZUG!,,")))
    assert "holds the error '#REF!'" in refusal(write("a.csv", text.format(",#REF!", "")))


@pytest.mark.parametrize("titles", [["Deal", "Ticker", "Kind", "K"], ["Nr", "Wert", "Art", "Basis"], []])
def test_a_table_that_is_not_read_is_named(titles, caplog):
    def more(sheet):
        page = sheet.parent.create_sheet("Exotics")
        for row in (titles, ["b", "Aldor", "call", 100]):
            page.append(row)

    assert load(workbook(change=more)) == [TRADE]
    assert "sheet 'Exotics' is not read" in caplog.text


def test_strict_open_xml_is_read():
    usual, strict = b"http://schemas.openxmlformats.org/%s/2006/%s", b"http://purl.oclc.org/ooxml/%s/%s"
    names = [(b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")]
    replace = [(usual % name, strict % name) for name in names]
    replace += [(b"<workbook ", b'<workbook conformance="strict" ')]
    book = workbook(change=lambda sheet: setattr(sheet.parent, "iso_dates", True), replace=replace)
    assert load(book) == [TRADE]


def test_empty_formatted_rows_count_for_nothing(refusal, monkeypatch):
    monkeypatch.setattr("jddist.reading.sources.MAX_INPUT_BYTES", 10**6)
    empty = b"".join(
        b'<row r="%d" s="1"><c r="A%d" s="1"/><c r="Z%d" s="1"></c></row>' % (n, n, n)
        for n in range(3, 30_000)
    )
    assert load(workbook(replace=[(b"</sheetData>", empty + b"</sheetData>")])) == [TRADE]
    last = b'<row r="30000"><c r="B30000"><v>1</v></c></row></sheetData>'
    assert "row 30000" in refusal(workbook(replace=[(b"</sheetData>", empty + last)]))


def test_a_cell_that_was_cut_off_is_refused(refusal):
    assert "cell B2 holds 32,767 characters" in refusal(workbook(change=cells(B2="100|" * 9000)))
