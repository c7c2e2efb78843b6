import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from jddist.errors import InputError
from jddist.results.plots import canvas
from jddist.results.report import page
from tests.results.samples import Threshold, entry, greeks, result, row, spot_sweep

MARKUP = '<script>alert("x")</script><img src=x>&amp;{{ 1 }}'


class Page(HTMLParser):
    def __init__(self, stored, load_policy=lambda name: Threshold()):
        super().__init__()
        self.tags, self.urls, self.texts = set(), [], []
        self.feed(page.render(stored, load_policy))
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.urls += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    def held(self, kind):
        return [base64.b64decode(url.partition(",")[2]) for url in self.urls if kind in url[:30]]


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setattr(canvas, "available", lambda: False)


def no_policy(name):
    raise InputError("It has Python functions.")


def test_a_page_holds_everything_and_markup_shows_as_text():
    only = entry(MARKUP, [row(**greeks(1), sizes={"paths": 4096})], seed=77)
    shown = Page(result(only))
    for text in ("2.250 1.980 2.520", "-0.3000", "estimates, not bounds", "model.volatility 0.2"):
        assert text in shown.text
    for text in ("paths = 4096", "The seed is 77.", "scenarios.json --greeks", "numpy 4.5.6"):
        assert text in shown.text
    assert "andersen_broadie" not in shown.text
    assert MARKUP in shown.texts
    assert "script" not in shown.tags
    assert all(url.startswith("data:") for url in shown.urls)
    bounds, _, _ = (list(ElementTree.fromstring(image).itertext()) for image in shown.held("svg"))
    assert MARKUP in bounds
    assert json.loads(shown.held("json")[0]) == [only["input"]]


def test_a_policy_that_cannot_be_loaded_costs_only_its_plots(caplog):
    shown = Page(spot_sweep([36, 40]), no_policy)
    assert len(shown.held("svg")) == 2
    assert "Its policy could not be loaded. jddist.load_policy says: It has Python functions." in shown.text
    assert "no exercise plots for 'put[36]'" in caplog.text


def test_inputs_that_differ_are_listed_by_scenario(no_matplotlib, caplog):
    shown = Page(spot_sweep())
    assert shown.text.count("model.rate") == 1
    assert "put[36] model.spot 36.0 put[40] model.spot 40.0" in shown.text
    assert "There are no plots" in shown.text
    assert "pip install matplotlib" in caplog.text


@pytest.mark.parametrize("done", [0, 1])
def test_a_partial_run_says_how_far_it_got(no_matplotlib, done):
    shown = Page(result(*[entry()][:done], planned=5))
    assert f"Unfinished run: {done} of 5 scenarios done, 7 blocks" in shown.text


def test_a_large_book_lists_its_first_thousand(no_matplotlib):
    one = entry()
    shown = Page(result(*(one | {"name": f"trade-{k}"} for k in range(1500))))
    assert "the first 1,000 scenarios" in shown.text
    assert "trade-999" in shown.texts
    assert "trade-1000" not in shown.texts
