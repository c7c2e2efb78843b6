"""TOML and JSON files, encodings, examples and limits."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from jddist.errors import InputError
from jddist.reading import examples, load
from jddist.scenario import Merton, Model, Option, Scenario

PAPER = Scenario(
    Model(assets=2, spot=40, rate=0.04, volatility=0.2, jumps=[Merton(1, 0.06, 0.2, size_correlation=1)]),
    Option("min-put", strike=40, maturity=1, periods=10),
    name="worst-of-put",
)
TOML = examples.text()


def test_default_example_is_the_papers_option(write):
    assert load(write("a.toml", TOML)) == [PAPER]


@pytest.mark.parametrize("name", examples.names())
def test_examples_load_without_notices(write, name, caplog):
    assert load(write("a.toml", examples.text(name)))
    assert not caplog.text


def test_unknown_example():
    with pytest.raises(InputError, match="did you mean 'max-call'"):
        examples.text("maxcall")


@pytest.mark.parametrize(("page", "counts"), [("scenarios", [1, 6, 4]), ("markets", [1]), ("contracts", [1])])
def test_the_manuals_files_load(write, page, counts, caplog):
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```(toml|csv)\n(.*?)```", text, re.DOTALL)
    assert [len(load(write(f"a.{kind}", text))) for kind, text in blocks] == counts
    assert not caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["a.TOML", "a.json", "a.txt"])
def test_encodings_and_line_ends_change_nothing(write, encoding, name):
    text = json.dumps(PAPER.to_dict(), indent=1) if name == "a.json" else TOML
    saved = text.replace("worst-of-put", "Société €").replace("\n", "\r\n").encode(encoding)
    assert load(write(name, saved)) == [PAPER.with_values({"name": "Société €"})]


def test_a_stray_byte_spoils_no_name(write, caplog):
    saved = TOML.replace("worst-of-put", "Müller").encode() + b"# caf\xe9"
    assert load(write("a.toml", saved))[0].name == "Müller"
    assert "Windows-1252" in caplog.text


def test_case_spaces_and_hyphens_change_nothing(write):
    text = TOML.replace("[model]", "[Model]").replace("size_correlation", '" Size-Correlation"')
    assert load(write("a.toml", text.replace('"min-put"', '" MIN_PUT "'))) == [PAPER]


def test_text_copied_from_a_page(write):
    assert load(write("a.toml", f"```toml\n{TOML.replace(' = ', chr(0xA0) + '= ')}```\n")) == [PAPER]
    text = json.dumps(PAPER.to_dict() | {"name": "a\xa0// b,]"}, ensure_ascii=False)
    (scenario,) = load(write("a.json", f"// saved today\n{text[:-1]},\xa0/* end */}}"))
    assert scenario.name == "a\xa0// b,]"


def test_default_names_come_from_the_file(write, document):
    del document["name"]
    paths = [write("one.json", document), write("two.json", [document, document])]
    assert [scenario.name for scenario in load(paths)] == ["one", "two-1", "two-2"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.toml", "", "empty"),
        ("a.toml", "[model]\nvolatility = 20%", 'line 2.*"20%"'),
        ("a.toml", "[model]\nrate = 0,04\n", "decimal point"),
        ("a.toml", "name = \u201cx\u201d", "curly"),
        ("a.toml", "[option]\npayoff = put\n", "in quotes"),
        ("a.toml", TOML + TOML, "each key and table once"),
        ("a.toml", TOML.replace("volatility", "vol"), "model.vol: unknown key; did you mean 'volatility'"),
        ("a.toml", TOML.replace("periods", "seed"), r"move it to \[run\]"),
        ("a.toml", TOML.replace("dividend", "RATE"), "model.rate: given more than once"),
        ("a.json", '{"name": "a", "name": "b"}', "more than once"),
        ("a.json", "{}\n{}", "one list"),
        ("a.json", "[]", "no scenario"),
        ("a.json", "[null]", "not a table"),
        ("a.json", "[" * 100_000, "not valid JSON"),
        ("a.xlsx", b"PK\x03\x04", "save the sheet as CSV"),
        ("a.csv", b"\xff\xfea", "UTF-16"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_unreadable_files(write, refusal, name, content, words):
    assert re.search(f"{name}.*{words}", refusal(write(name, content)))


def test_faults_of_all_files_are_listed_together(write, refusal, document, tmp_path):
    broken = document | {"option": {"payoff": "min-put", "strike": -1, "maturity": 1}}
    message = refusal([tmp_path / "absent.toml", tmp_path, write("b.json", [document, broken])])
    for words in ["5 faults", "absent.toml: no such file", "folder", "scenario 2 ('pair'): option.strike"]:
        assert words in message
    assert "option.periods: missing" in message and "duplicate" in message


def test_past_dates_give_no_notice_and_notices_of_one_kind_give_one(write, document, caplog):
    document["sweep"] = {"rights": list(range(2, 10))}
    load(
        write("a.json", document), {"valuation_date": "2027-01-01", "exercise_dates": "2026-01-01 2028-01-01"}
    )
    (notice,) = caplog.messages
    assert "and 3 more (8 in all): as in pair[rights=2]: only 1 of the 2 rights" in notice


def test_the_size_limit_is_on_all_files_together(write, refusal):
    path = write("a.toml", "#" * 100 + "\n" + TOML)
    large = write("b.toml", "")
    with large.open("wb") as file:
        file.truncate(50_000_000 - 100)
    assert "50 MB" in refusal([path, large])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_limits_are_met_in_little_memory(write, document):
    values = list(range(1, 2001))
    paths = [
        write("a.json", document | {"sweep": {"spot": values, "strike": values, "periods": values}}),
        write("b.json", [{}] * 100_001),
        write("c.csv", "spot,rate,strike\n" + "1,2,3\n" * 100_001),
        write("d.toml", TOML.replace("assets = 2", "assets = 10_000_000_000")),
        write("e.toml", TOML.replace("periods = 10", "periods = 10_000_000_000")),
        write("f.toml", TOML.replace("spot = 40", f"spot = {[1] * 10**6}")),
        write("g.toml", TOML.replace("\ncorrelation = 0.0", f"\ncorrelation = {[[0] * 1000] * 1000}")),
    ]
    script = """
import resource, sys
from jddist.reading import load
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
for path in sys.argv[1:]:
    try:
        load(path)
    except ValueError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True)
    assert done.stdout.count("past the limit") == len(paths)
