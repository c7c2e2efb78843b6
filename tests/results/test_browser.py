"""The report in Chromium, on screen and printed. The browser opens local files, and resolves no name."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from jddist.results.listing import Listing
from jddist.results.report.page import render
from tests.results.desk import ASKEW, desk
from tests.results.samples import Threshold, row, trade

pytestmark = pytest.mark.slow

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--no-proxy-server", "--no-pdf-header-footer"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-pdf-tagging",  # Tags make the file six times as large.
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
MEASURE = """<script>addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const point = (cell) => {
    const range = document.createRange(), text = cell.firstChild;
    range.setStart(text, 0);
    range.setEnd(text, (text.data + ".").indexOf("."));
    return range.getBoundingClientRect().right;
  };
  const prices = all(".overview").at(-1);
  const column = [...prices.rows[0].cells].findIndex((cell) => cell.textContent == "price");
  const points = [...prices.tBodies[0].rows].map((row) => point(row.cells[column]));
  document.body.textContent = JSON.stringify({
    sideways: document.documentElement.scrollWidth - innerWidth,
    answer: Math.max(...all(".card, .gauge").slice(0, 3).map((e) => e.getBoundingClientRect().bottom)),
    images: all("img").map((image) => image.naturalWidth),
    ragged: Math.max(...points) - Math.min(...points),
    sections: all("section .words").filter((e) => e.offsetHeight > 0).length,
    dead: all("a[href^='#']").filter((a) => !document.getElementById(a.hash.slice(1))).length,
  });
})</script>"""


@pytest.fixture(autouse=True)
def _installed():
    if not (CHROMIUM and shutil.which("pdftotext")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and poppler-utils")


def browse(page, folder, *flags):
    (folder / "page.html").write_text(page, encoding="utf-8")
    command = [
        CHROMIUM,
        *FLAGS,
        f"--user-data-dir={folder / 'profile'}",
        *flags,
        (folder / "page.html").as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout


def thousand():
    """The desk's four trades, and 996 plain puts of many sizes, with a wrong quote on the last."""
    sizes = [3.0 ** (k % 7) for k in range(7)]
    puts = [trade(rows=[row(lower=x, upper=1.001 * x, se=x / 1e4)], quote=x, quantity=-5) for x in sizes]
    plain = [puts[k % 7] | {"name": f"put-{k}"} for k in range(995)]
    return Listing([*desk().entries, *plain, trade("last-" + "x" * 90, quote=9)], desk().attrs)


@pytest.fixture(scope="module", params=[1, 1000])
def report(request):
    listing = thousand() if request.param > 1 else desk().part([1])
    return len(listing.trades), render(listing, None if request.param > 1 else lambda name: Threshold())


def test_on_screen_the_answer_is_in_view_and_decimals_line_up(report, tmp_path):
    count, page = report
    scripted = (
        page.replace("default-src 'none';", "default-src 'none'; script-src 'unsafe-inline';") + MEASURE
    )
    shown = browse(scripted, tmp_path, "--window-size=1280,800", "--dump-dom")
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.DOTALL)[1]))
    assert found["sideways"] <= 0 and found["dead"] == 0
    assert 0 < found["answer"] < 600
    assert found["images"] and all(found["images"])
    assert found["ragged"] < 1
    assert found["sections"] >= count


def test_in_print_every_trade_has_its_words_and_no_column_is_cut_off(report, tmp_path):
    count, page = report
    browse(page, tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}")
    printed = subprocess.check_output(["pdftotext", "-raw", tmp_path / "page.pdf", "-"], text=True)
    first, text = (" ".join(part.split()) for part in (printed.partition("\f")[0], printed))
    for words in (
        "trades.xlsx",
        "2027-01-04",
        "not agree",
        "american-put (00418)",
        "too high",
        "The book's total",
    ):
        assert words in first
    assert text.count("Exercise pays") + text.count("An autocallable note") == count
    assert text.count("continuously compounded") == count
    assert "Checked by" in text[-100:]
    if count > 1:
        assert "very wide" in first.partition("Prices")[2]  # The last column of the widest table.
        assert ASKEW in text
