import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from jddist.results import tables
from jddist.results.text import figures, printable
from tests.results.samples import entry, greeks, listing, row


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [
        (3.14159265, 0.00123, ["3.1416", "0.0012"]),
        (123456789.2, 4321.0, ["123456789", "4321"]),
        (3.14159e-9, 1.23e-12, ["3.1416e-09", "1.2e-12"]),
        (3.14159e20, 1.23e17, ["3.1416e+20", "1.2e+17"]),
        (4.0, 0.0, ["4.000000", "0.000000"]),
        (0.0, 0.0, ["0", "0"]),
        (None, None, ["-", "-"]),
    ],
)
def test_figures_run_to_the_second_digit_of_the_error(value, error, written):
    assert figures([value], [error]) == written


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(-1e300, 1e300), st.floats(0, 1e300))
def test_a_written_figure_is_short_and_within_its_error(value, error):
    text, _ = figures([value], [error])
    assert len(text) <= 17
    assert abs(float(text) - value) <= max(0.06 * error, 1e-6 * abs(value))


def test_characters_that_steer_a_terminal_are_spelled_out():
    assert printable("a\x1b[2J\n\u202eé") == r"a\x1b[2J\n\u202eé"


def book():
    return listing(
        entry("[red]../x", [row(**greeks(2)), row("longstaff-schwartz", 1.0, None)], assets=2),
        entry("日本", [row(converged=False)]),
    )


def test_a_row_is_one_line_with_its_columns_aligned():
    header, first, second, third, note = tables.bounds(book()).lines()
    assert " ".join(first.split()) == "[red]../x one-step 2.250 1.980 2.520 2.000 0.010 2.500 0.010 1.5"
    assert second.split()[2:] == ["1.000", "0.980", "-", "1.000", "0.010", "-", "-", "1.5"]
    assert "95% low" in header
    assert len({cell_len(line) for line in (header, first, second, third)}) == 1
    assert "one-step *" in third
    assert "wider than the tolerance" in note


@pytest.mark.parametrize("width", [60, 70, 80])
@pytest.mark.parametrize("make", [tables.bounds, tables.greeks])
def test_a_narrow_terminal_cuts_no_cell(make, width):
    table = make(book())
    lines = list(table.lines(width))
    assert max(map(cell_len, lines)) <= width
    assert all(cell in "\n".join(lines) for cells in table.body for cell in cells[:5])


def test_greeks_have_a_row_an_asset_and_are_called_estimates():
    table = tables.greeks(book())
    assert [cells[2:4] + cells[-2:] for cells in table.body] == [
        ["0", "-0.3000", "-9.000", "0.020"],
        ["1", "-0.1500", "", ""],
    ]
    assert "estimates, not bounds" in table.notes[0]
    assert tables.greeks(listing(entry())) is None


def test_a_plan_adds_tasks_and_disk_but_not_memory():
    each = {"scenario": "a", "method": "one-step", "tasks": 600, "memory_bytes": 2e7, "disk_bytes": 6e8}
    each["cpu_seconds"] = 90
    assert tables.plan([each, each]).notes[0] == (
        "In all about 1,200 tasks, 20 MB of memory a thread and 1.2 GB of disk."
    )
