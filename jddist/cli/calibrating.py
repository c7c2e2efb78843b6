"""What ``jddist calibrate`` prints and draws."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jddist.cli.terminal import emit, tell
from jddist.errors import InputError
from jddist.results.destination import Destination
from jddist.results.layout import TextTable
from jddist.results.text import exact, printable

if TYPE_CHECKING:
    from jddist.calibration.outcome import Calibration, Compared

# Each kind of picture, and the key of its metadata that names the program which made it.
_PICTURES = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}
_MAKER = "jddist calibrate"
# Past this many maturities in all, the errors are given by asset alone.
_MOST_ROWS = 40


def run(
    scenario: str, quotes: str | None, as_json: bool, plot: str | None, overwrite: bool, **asked: Any
) -> None:
    """Fit as `asked`, print the scenario on stdout and the errors on stderr, and draw."""
    draw = None if plot is None else _drawer(plot, list(filter(None, [scenario, quotes])), overwrite)

    from jddist.api.calibrating import calibrated
    from jddist.calibration.guess import Asked, guess_of
    from jddist.calibration.outcome import summary

    guess = guess_of(scenario, Asked(quotes, **asked))
    fit = calibrated(guess)
    document = guess.document(fit.model)
    if as_json:
        record = {"scenario": document, "rmse": fit.rmse, "quotes": fit.quotes, "notices": fit.notices}
        record |= {} if fit.inside_spreads is None else {"inside_spreads": fit.inside_spreads}
        emit([json.dumps(record, indent=2, default=lambda date: date.isoformat())])
    else:
        emit([f"# Fitted to {summary(fit._compared)}.", *_toml(document).split("\n")[:-1]])
    tell("\n".join([*_errors(fit).lines(), f"Fitted to {summary(fit._compared)}."]))
    if draw:
        draw(fit)
        tell(f"Wrote {plot}")


def _errors(fit: Calibration) -> TextTable:
    """The errors in points of volatility, the model's less the quoted, by asset and maturity."""
    from jddist.calibration.outcome import rmse
    from jddist.calibration.quotes import asset_label

    def row(group: Sequence[Compared], term: str) -> list[str]:
        worst, found = max(group, key=lambda pair: abs(pair[1] - pair[0].implied_volatility))
        miss = f"{100 * (found - worst.implied_volatility):+z.2f}"
        name = printable(asset_label(fit.model, worst.asset))
        return [name, term, str(len(group)), f"{100 * rmse(group):.2f}", miss, exact(worst.strike)]

    weighed = [[pair for pair in group if pair[0].weight] for group in fit._by_asset().values()]
    body = [row(part, part[0][0].term) for group in weighed for part in _slices(group)]
    if len(body) > _MOST_ROWS:
        body = [row(group, "all") for group in weighed if group]
    header = ["asset", "maturity", "quotes", "rmse (points)", "largest error", "at strike"]
    skip = int(fit.model.assets == 1)
    return TextTable(header[skip:], [cells[skip:] for cells in body], labels=2 - skip)


def _slices(compared: Sequence[Compared]) -> Iterator[list[Compared]]:
    ordered = sorted(compared, key=lambda pair: pair[0].maturity)
    return (list(part) for _, part in groupby(ordered, key=lambda pair: pair[0].maturity))


def _toml(document: Mapping[str, Any]) -> str:
    """Write a file's tables in ASCII, which survives any terminal's encoding on its way to a file."""
    import tomlkit

    def tidy(value: Any, depth: int) -> Any:
        if isinstance(value, Mapping):
            table = {key: tidy(item, depth + 1) for key, item in value.items() if item is not None}
            if depth > 1 and table.keys() & {"values", "discounts"}:
                (curve := tomlkit.inline_table()).update(table)
                return curve
            return table
        if isinstance(value, list | tuple):
            items = [tidy(item, depth + 1) for item in value]
            if items and all(type(item) is dict for item in items):
                return items
            (array := tomlkit.array()).extend(items)
            return array.multiline(any(isinstance(item, list | Mapping) for item in items))
        return value

    text = tomlkit.dumps(tidy(document, 0))
    return "".join(char if char.isascii() else f"\\U{ord(char):08x}" for char in text)


def _drawer(path: str, read: Sequence[str], overwrite: bool) -> Callable[[Calibration], None]:
    """Check that a picture can be written, before the fit, and return what writes it."""
    from jddist.results.plots import canvas

    if (suffix := Path(path).suffix.lower()) not in _PICTURES:
        raise InputError(f"{path}: a plot is one of {', '.join(_PICTURES)}. Give its name such an ending.")
    if not canvas.available():
        raise InputError(canvas.NEEDS_MATPLOTLIB)
    destination = Destination(path, lambda old: _MAKER.encode() in old.read_bytes(), read, overwrite)

    def draw(fit: Calibration) -> None:
        from matplotlib.figure import Figure

        from jddist.results.plots import smile, surface

        with destination.writing() as scratch:
            marks = {_PICTURES[suffix]: _MAKER}
            plot = surface if fit.model._surfaces() else smile
            plot(fit, ax=Figure()).savefig(scratch, format=suffix[1:], dpi=120, metadata=marks)

    return draw
