"""The commands. Each imports what it needs when it runs, so that help comes at once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jddist.cli.flags import Json, Overwrite, Products, Store, flag, request
from jddist.cli.terminal import emit, guarded, tell
from jddist.errors import InputError

if TYPE_CHECKING:
    from jddist.cli.pricing import Request

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 1 the run failed, 2 bad usage or input, 3 bounds valid but wider than "
    "the tolerance, 4 a quote does not agree, 130 interrupted.",
)


def _check_is_no_file(store: str) -> None:
    if Path(store).is_file():
        raise InputError(
            f"{store} is a file, not a store. Price with --store run.zarr, and then give run.zarr here."
        )


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        emit([f"jddist {version('jddist')}"])
        raise SystemExit(0)


@app.callback()
def _common(
    version: Annotated[bool, flag("--version", None, "Print the version.", callback=_version)] = False,
) -> None:
    """Lower and upper bounds on the prices of options and notes with early exercise.

    To begin:  jddist example > put.toml && jddist price put.toml
    """


def _pricing_command(command: Callable[..., int]) -> Callable[..., None]:
    """Add a command that takes the flags of `request` beside its own, and is given the request first.

    Each command is guarded itself, because typer would answer an interrupt or a broken socket in silence.
    """
    shared = inspect.signature(request).parameters
    own = [*inspect.signature(command).parameters.values()][1:]

    @guarded()
    def run(**flags: Any) -> None:
        asked = request(**{name: flags.pop(name) for name in shared})
        raise SystemExit(command(asked, **flags))

    flags = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]
    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    return app.command(command.__name__, help=command.__doc__)(run)


@_pricing_command
def price(
    asked: "Request",
    greeks: Annotated[
        bool, flag("--greeks", None, "Also estimate delta, gamma, vega, rho, theta and cross-gamma.")
    ] = False,
) -> int:
    """Price the scenarios in one or more files, and check their quotes.

    Each FILE is .toml, .json, .csv or .xlsx. Flags override the files. --output writes .xlsx, .csv, .json or
    .zarr.
    """
    from jddist.cli import pricing

    return pricing.price(asked, greeks)


@_pricing_command
def risk(
    asked: "Request",
    stress: Annotated[
        str | None, flag("--stress", "FILE", "Stresses and a ladder; see jddist example stress.")
    ] = None,
    fits: Annotated[bool, flag("--fits", None, "Also price under every fit to the market's quotes.")] = False,
    greeks: Annotated[
        bool, flag("--greeks", None, "Also give the prices the keys of price --greeks.")
    ] = False,
) -> int:
    """Price a book, and give its sensitivities, stresses and model risk.

    The files and the other flags are those of price. --output writes .xlsx, .html, .csv or .json.
    """
    from jddist.cli import risking

    return risking.risk(asked, stress, fits, greeks)


@_pricing_command
def solve(
    asked: "Request",
    key: Annotated[str, flag("--for", "KEY", "The input to find: a key of --set that holds one number.")],
    target: Annotated[
        str | None, flag("--target", "PRICE", "The price per unit; by default each trade's quote.")
    ] = None,
) -> int:
    """Find the value of one input at which each trade has a given price.

    The files and the other flags are those of price. --output writes .xlsx, .csv or .json.
    """
    from jddist.cli import risking

    return risking.solve(asked, key, target)


@app.command()
@guarded()
def calibrate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", hidden=True)],
    quotes: Annotated[str | None, typer.Argument(metavar="[QUOTES]", hidden=True)] = None,
    fit: Annotated[
        str | None, flag("--fit", "KIND", "Fit local, curve, heston or bates, with no first guess.")
    ] = None,
    column: Annotated[
        list[str] | None,
        flag("--column", "TITLE=KEY", "Read a column of QUOTES as this key, as in K=strike; repeatable."),
    ] = None,
    as_json: Annotated[bool, flag("--json", None, "Print JSON: the scenario, rmse and quotes.")] = False,
    keep: Annotated[
        list[str] | None, flag("--keep", "COLUMN", "A column of QUOTES that is no input; repeatable.")
    ] = None,
    plot: Annotated[str | None, flag("--plot", "FILE", "Draw the fit as a .png, .svg or .pdf.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit a model to quotes of implied volatility, and print it ready to price.

    SCENARIO is a scenario or a market file. Without --fit, its volatilities or Heston table, and its
    jumps, are fitted.

    QUOTES is a .csv or .xlsx of European options: maturity or expiry, strike, implied_volatility, and
    optionally asset and weight; or a vendor's chain or grid. By default, the quotes that SCENARIO names.
    """
    from jddist.cli import calibrating, pricing

    asked = {"fit": fit, "columns": pricing.columns(column or []), "keep": keep or []}
    calibrating.run(scenario, quotes, as_json, plot, overwrite, **asked)


@app.command()
@guarded()
def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", hidden=True)] = None,
    listed: Annotated[bool, flag("--list", None, "Print the examples' names.")] = False,
    output: Annotated[str | None, flag("--output -o", "FILE", "Write it to this file.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Print a commented scenario file, ready to price.

    NAME is one of those that --list prints. "book" is a desk's trades, for a .xlsx or .csv, and "market"
    is their --market. "notes", "quoted-market" and "quotes" do the same on quotes of implied volatility.
    "stress" is a usual --stress for jddist risk.
    """
    from jddist.reading import examples

    if listed or output is None:
        emit(examples.names() if listed else examples.text(name).splitlines())
        return
    from jddist.cli import samples

    samples.save(examples.text(name), examples.SHEETS.get(str(name).strip().lower()), output, overwrite)
    tell(f"Wrote {output}")


@app.command()
@guarded()
def products(
    name: Annotated[str | None, typer.Argument(metavar="NAME", hidden=True)] = None,
    own: Products = None,
    rows: Annotated[
        bool, flag("--example", None, "Print a book with a row that prices it, or a row for each.")
    ] = False,
) -> None:
    """List the products that a script can name, or print one to copy and change.

    NAME is one of those that are listed.
    """
    from jddist.language import library
    from jddist.reading import catalogue

    known = catalogue.Catalogue(own)
    text = None if name is None else catalogue.described(name, known)
    if rows:
        emit(list(map(",".join, catalogue.example_book([name] if name else library.names()))))
    elif text:
        emit(text.splitlines())
    else:
        summaries = catalogue.summaries(known)
        width = max(map(len, summaries))
        emit([f"{product:<{width}}  {summary}".rstrip() for product, summary in summaries.items()])


@app.command()
@guarded()
def show(store: Store, as_json: Json = False) -> None:
    """Print a stored run's results, or how far it got.

    STORE is the path or URL that was given to --store.
    """
    _check_is_no_file(store)
    from jddist.api import load_entries
    from jddist.cli.printing import print_result
    from jddist.results.listing import Listing
    from jddist.results.tables import shortfall

    result = Listing(*load_entries(store))
    status = print_result(result, as_json)
    if unfinished := shortfall(result):
        if as_json:
            tell(unfinished)
        else:
            emit([unfinished])
    raise SystemExit(status)


@app.command()
@guarded()
def report(
    store: Store,
    output: Annotated[str, flag("--output -o", "FILE", "The page to write, such as report.html.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a stored run as one self-contained HTML page.

    STORE is the path or URL that was given to --store.
    """
    _check_is_no_file(store)
    from jddist.api import reporting

    reporting.report(store, output, overwrite=overwrite)
    tell(f"Wrote {output}")


@app.command("drop-increments")
@guarded()
def drop_increments(store: Store) -> None:
    """Delete a finished run's training paths. Results and policies stay.

    STORE is the path or URL that was given to --store.
    """
    from jddist import api

    api.drop_increments(store)
