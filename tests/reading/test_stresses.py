"""Stress files in each format, and stresses that cannot be read."""

import json

import openpyxl
import pandas as pd
import pytest

import jddist
from jddist.reading import examples
from jddist.reading.stresses import read_stresses

TOML = """
[[stress]]
name = "crash"
spot = "-20%"
volatility = "+8%"
correlation = 0.15

[[stress]]
name = "Aldor gaps"
spot = { Aldor = "-35%" }
rate = "25bp"
"""
LISTED = [
    {"name": "crash", "spot": -0.2, "Volatility": 0.08, "correlation": 0.15},
    {"name": "Aldor gaps", "spot": {"Aldor": -0.35}, "rate": 0.0025},
]
MOVES = {
    "crash": {"spot": -0.2, "volatility": 0.08, "correlation": 0.15},
    "Aldor gaps": {"spot": (("Aldor", -0.35),), "rate": 0.0025},
}
FILES = {
    "a.toml": TOML,
    "no-ending": TOML,
    "a.json": json.dumps({"stress": LISTED}),
    "list.json": json.dumps(LISTED),
    "a.csv": "name,spot,volatility,correlation,spot.Aldor,rate\n"
    "crash,-20%,+8%,0.15,,\nAldor gaps,,,,-35%,0.25%\n",
    "german.csv": "\ufeffStresses\r\n\r\nName;Spot;Volatility (%);Correlation;Spot Aldor;Rate;Comment\r\n"
    "crash;-0,2;8;0,15;;;as in 1987\r\nAldor gaps;;;;-0,35;0,0025;\r\n",
}


def moves(given):
    return {one.name: one.stress.moves if one.stress else one.fault for one in read_stresses(given)}


@pytest.mark.parametrize("name", FILES)
def test_every_format_reads_alike(name, tmp_path):
    (tmp_path / name).write_text(FILES[name], encoding="utf-8", newline="")
    assert moves(tmp_path / name) == MOVES


def test_a_workbook_a_frame_and_a_list_read_alike(tmp_path):
    rows = [["name", "spot", "volatility", "correlation", "spot.Aldor", "rate"]]
    rows += [["crash", -0.2, 0.08, 0.15, None, None], ["Aldor gaps", None, None, None, -0.35, 0.0025]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert (
        moves(tmp_path / "a.xlsx") == moves(pd.DataFrame(rows[1:], columns=rows[0])) == moves(LISTED) == MOVES
    )


def test_a_ladder_has_every_combination():
    found = read_stresses({"ladder": {"spot": ["-10%", "0%", 0.1], "volatility": [0, "+5%"]}})
    assert [one.name for one in found][:3] == [
        "spot -10%, volatility 0%",
        "spot -10%, volatility +5%",
        "spot 0%, volatility 0%",
    ]
    assert [(one.stress.spot, one.stress.volatility) for one in found] == [
        (spot, volatility) for spot in (-0.1, 0, 0.1) for volatility in (0, 0.05)
    ]
    assert list(moves({"ladder": {"spot": {"Aldor": [-0.1, 0.1]}}})) == ["spot Aldor -10%", "spot Aldor +10%"]


def test_the_example_is_read_whole(tmp_path):
    (tmp_path / "stress.toml").write_text(examples.text("stress"))
    found = read_stresses(tmp_path / "stress.toml")
    assert len(found) == 18
    assert not any(one.fault for one in found)


@pytest.mark.parametrize(
    ("stress", "words"),
    [
        ({"volatilty": 0.1}, "did you mean 'volatility'?"),
        ({"spot": -20}, '"-20%"'),
        ({"spot": "-100%"}, "out of range"),
        ({"rate": {"Aldor": 0.01}}, "the same for every asset"),
        ({"days": -1}, "out of range"),
    ],
)
def test_a_bad_stress_keeps_its_place_and_stops_no_other(stress, words):
    found = moves([{"name": "bad"} | stress, *LISTED])
    assert words in found.pop("bad")
    assert found == MOVES


def test_an_unknown_column_spoils_only_the_rows_that_fill_it(tmp_path):
    (tmp_path / "a.csv").write_text("name,spot,skew\nfall,-10%,\ntilt,,1%\n")
    found = moves(tmp_path / "a.csv")
    assert found["fall"] == {"spot": -0.1}
    assert "skew: unknown key" in found["tilt"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# none yet", "there is no stress"),
        ('[[stress]]\nname = "a"\n[[stress]]\nname = "a"', "two stresses are called 'a'"),
        ("[[stress]]\nspot = 0.1\n[lader]\nspot = [0.1]", "did you mean 'ladder'"),
        ("[[stress]]\nspot = -20%", "in quotes"),
    ],
)
def test_a_bad_file_is_refused(text, words, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(jddist.InputError, match=f"a.toml: .*{words}"):
        read_stresses(tmp_path / "a.toml")
