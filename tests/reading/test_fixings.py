import datetime as dt
import io

import pandas as pd
import pytest

import jddist
from jddist import InputError
from jddist.reading.closing import Closing
from tests.lives import NOTE, closes, loaded, trade

DAYS = [dt.date(2026, 12, 11), dt.date(2026, 12, 14)]
EXPECTED = {"Aldor": dict(zip(DAYS, (1049.5, 50.25), strict=True))}
DOWNLOAD = "Date,Open,High,Low,Close,Adj Close,Volume\n2026-12-11,1,1050,1040,1049.5,7,100\n"
DOWNLOAD += "2026-12-14,1,51,50,50.25,7,100\n2026-12-15,null,null,null,null,null,null\n"


def prices(given):
    series = Closing(given).fixings().find("aldor")
    return {"Aldor": dict(zip(map(dt.date.fromordinal, series.days), series.close, strict=True))}


@pytest.mark.parametrize(
    "text",
    [
        "Date,Aldor,Brenk\n2026-12-11,1049.5,3\n2026-12-14,50.25,\n",
        "\ufeffClosing prices\r\n\r\ndate,Weekday,Aldor\r\n14/12/2026,Mon,50.25\r\n11/12/2026,Fri,1049.5\r\n",
        "Datum;Aldor\n14.12.2026;50,25\n11.12.2026;1.049,50\nQuelle: Archiv;\n",
        'Date,Aldor\n12/11/2026,"$1,049.50"\n12/14/2026,$50.25\n12/15/2026,#N/A\n',
        "Ticker,Date,Close\nAldor,2026-12-11,1049.5\nBrenk,2026-12-11,3\nAldor,2026-12-14,50.25\n",
        "date\tname\tprice\n20261211\tAldor\t1049.5\n20261214\tAldor\t50.25\n20261214\tAldor\t50.25\n",
        ",Aldor\n2026-12-11 00:00:00-05:00,1049.5\n2026-12-14 16:00:00-05:00,50.25\n",
        "Price,Adj Close,Close,Low\nTicker,Aldor,Aldor,Aldor\nDate,,,\n"
        "2026-12-11,7,1049.5,9\n2026-12-14,7,50.25,9\n",
        "Date,LOW,Aldor\n2026-12-11,2,1049.5\n2026-12-14,2,50.25\n",
    ],
)
def test_the_layouts_that_people_download_read_alike(text):
    assert prices(io.BytesIO(text.encode())) == EXPECTED


@pytest.mark.parametrize(
    "name", ["Aldor.csv", "ALDOR (1).csv", "Aldor Historical Data.csv", "prices_Aldor_2026.csv"]
)
def test_a_download_is_named_by_its_file_and_its_close_is_not_the_adjusted_one(tmp_path, name):
    (tmp_path / name).write_text(DOWNLOAD)
    assert prices(tmp_path / name) == EXPECTED
    assert list(Closing(tmp_path / name).fixings().find("Aldor").low) == [1040, 50]


def test_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame({"Aldor": [1049.5, 50.25]}, index=pd.to_datetime(DAYS))
    frame.rename_axis("Date").to_excel(tmp_path / "closes.xlsx")
    levels = pd.concat({"Close": frame, "Adj Close": frame / 2, "Volume": frame * 0}, axis=1)
    long = frame.rename_axis("date").reset_index().melt("date", var_name="name", value_name="close")
    for given in (frame, frame.tz_localize("Asia/Tokyo"), levels, long, tmp_path / "closes.xlsx"):
        assert prices(given) == EXPECTED


def test_shares_may_be_named_by_numbers():
    assert (
        Closing(io.StringIO("Date,7203,6758\n2026-12-11,2810.5,13000.5\n")).fixings().find("6758").close[0]
        == 13000.5
    )


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (
            ["Date,A\n2026-12-11,50\n", "Date,Name,Close\n2026-12-11,a,51\n"],
            "two closes on 2026-12-11, 50 and 51",
        ),
        (["Date,A\n2026-12-11,50\n2026-12-11,50.5\n"], "'A' has two closes on 2026-12-11"),
        (["Date,A\n2026-12-11,50\n2026-12-14,-3\n"], "row 3: 'A': '-3' is not a price"),
        (["Date,A\n01/02/2026,50\n"], "ambiguous"),
        (["Date,Open,Adj Close\n2026-12-11,50,49\n"], "Adj Close is no fixing"),
        (["A,B\n1,2\n"], "no header row with a Date column"),
    ],
)
def test_a_bad_sheet_is_refused(texts, words):
    with pytest.raises(InputError, match=words):
        Closing(list(map(io.StringIO, texts)))


@pytest.fixture
def desk(tmp_path):
    """A book on a market with no spots, which names its closes. Brenk's stop in June."""
    frame = closes(Aldor={"2026-03-31": 50, "2026-07-09": 45}, Brenk={"2026-03-31": 20})
    frame.loc["2026-06-20":, "Brenk"] = None
    frame.to_csv(tmp_path / "closes.csv")
    (tmp_path / "market.toml").write_text(
        'valuation_date = 2026-05-20\nfixings = "closes.csv"\n'
        '[model]\nnames = ["Aldor", "Brenk"]\nrate = 0.03\nvolatility = 0.2\n'
    )
    book = pd.DataFrame(
        {"underlyings": ["Aldor", "Brenk"], "payoff": "put", "strike": 40, "style": "american"}
    )
    return lambda **values: jddist.load(
        book.assign(expiry="2027-01-15"), values, market=tmp_path / "market.toml"
    )


def test_spots_are_the_closes_of_the_valuation_date_unless_set_by_name(desk):
    assert [s.model.spot for s in desk()] == [(47.5,), (20,)]
    assert [s.model.spot for s in desk(**{"spot.brenk": "21"})] == [(47.5,), (21,)]
    assert [s.model.spot for s in desk(**{"valuation_date": "2026-07-09", "spot.Brenk": 9})] == [(45,), (9,)]
    with pytest.raises(
        InputError, match=r"row 1.*no fixing of 'Brenk' on the valuation date 2026-07-09.*spot.Brenk="
    ):
        desk(valuation_date="2026-07-09")
    with pytest.raises(
        InputError, match=r"cannot set spot\.Brink: unknown asset 'Brink'; did you mean 'Brenk'"
    ):
        desk(**{"spot.Brink": 3})


def test_a_spot_is_swept_and_changed_by_name():
    option = {"payoff": "min-put", "strike": 40, "maturity": 1, "periods": 2}
    book = loaded(
        trade("2026-05-20", [36, 38], ["A", "BRK.B"], option=option, sweep={"spot.BRK.B": [30, 31]})
    )
    assert [s.model.spot for s in book] == [(36, 30), (36, 31)]
    assert book[0].with_values({"spot.A": 1}).model.spot == (1, 30)


def test_a_sweep_of_the_valuation_date_takes_each_days_closes():
    document = trade("2026-05-20", note=NOTE, sweep={"valuation_date": ["2026-04-10", "2026-07-09"]})
    book = loaded(document, fixings=closes(Aldor={"2026-03-31": 50, "2026-07-09": 45}))
    assert [s.model.spot for s in book] == [(49.5,), (45,)]


def test_a_kept_column_called_start_date_stays_text():
    row = {
        "spot": 36,
        "rate": 0.06,
        "volatility": 0.2,
        "payoff": "put",
        "strike": 40,
        "maturity": 1,
        "periods": 4,
    }
    (scenario,) = jddist.load(pd.DataFrame([row | {"Start Date": "soon"}]), keep="Start Date")
    assert scenario.kept == {"Start Date": "soon"} and scenario.option.start_date is None
