"""The flags that several commands share, and the request that those of a pricing run make up."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from jddist.cli.pricing import Request


def flag(names: str, value: str | None, text: str, **more: Any) -> Any:
    return typer.Option(*names.split(), metavar=value, help=text, show_default=False, **more)


def _file(name: str, text: str) -> Any:
    return flag(name, "FILE", text, exists=True, dir_okay=False)


# Arguments are explained in each command's text, since typer would list them with their Python types.
Store = Annotated[str, typer.Argument(metavar="STORE", hidden=True)]
Json = Annotated[bool, flag("--json", None, "Print the rows as JSON.")]
Overwrite = Annotated[bool, flag("--overwrite", None, "Replace an output that jddist did not write.")]
Products = Annotated[
    list[str] | None, flag("--products", "FILE", "Your own scripts, for a product to name; repeatable.")
]


def request(
    files: Annotated[list[str], typer.Argument(metavar="FILE", hidden=True)],
    method: Annotated[
        list[str] | None,
        flag(
            "--method", "M", "one-step, true-martingale, andersen-broadie or longstaff-schwartz; repeatable."
        ),
    ] = None,
    seed: Annotated[int | None, flag("--seed", "N", "Seed of the random numbers.")] = None,
    rtol: Annotated[
        str | None, flag("--rtol", "X", "Interval width to reach, relative to the price.")
    ] = None,
    atol: Annotated[str | None, flag("--atol", "X", "Interval width to reach, in money.")] = None,
    settings: Annotated[
        list[str] | None, flag("--set", "KEY=VALUE", "Override a field, as in model.spot=36; repeatable.")
    ] = None,
    market: Annotated[
        str | None, flag("--market", "FILE", "One [model] of named assets, for all trades.")
    ] = None,
    fixings: Annotated[
        list[str] | None,
        flag("--fixings", "FILE", "Past closes, on which past dates are replayed; repeatable."),
    ] = None,
    keep: Annotated[
        list[str] | None,
        flag("--keep", "COLUMN", "Copy a book's column to the outputs, as text; repeatable."),
    ] = None,
    column: Annotated[
        list[str] | None,
        flag("--column", "TITLE=KEY", "Read a book's column as an input, as in Qty=quantity; repeatable."),
    ] = None,
    products: Products = None,
    as_json: Json = False,
    output: Annotated[str | None, flag("--output -o", "FILE", "Also write a file, by its ending.")] = None,
    overwrite: Overwrite = False,
    store: Annotated[
        str | None, flag("--store", "PATH_OR_URL", "Keep the work here; the same command continues from it.")
    ] = None,
    drop: Annotated[
        bool, flag("--drop-increments", None, "Do not keep a finished scenario's training paths.")
    ] = False,
    dry_run: Annotated[bool, flag("--dry-run", None, "Only show the tasks, memory and disk.")] = False,
    workers: Annotated[int | None, flag("--workers", "N", "Start N local worker processes.", min=1)] = None,
    scheduler: Annotated[str | None, flag("--scheduler", "ADDRESS", "Use a running dask scheduler.")] = None,
    scheduler_file: Annotated[
        Path | None, flag("--scheduler-file", "FILE", "Use the scheduler that writes this file.")
    ] = None,
    cluster: Annotated[Path | None, _file("--cluster", "Start a job-queue or Kubernetes cluster.")] = None,
    tls_ca_file: Annotated[
        Path | None, _file("--tls-ca-file", "The cluster's certificate authority.")
    ] = None,
    tls_cert: Annotated[Path | None, _file("--tls-cert", "This client's certificate.")] = None,
    tls_key: Annotated[Path | None, _file("--tls-key", "That certificate's private key.")] = None,
    timeout: Annotated[float | None, flag("--timeout", "SECONDS", "How long to wait for workers.")] = None,
) -> "Request":
    """Read the inputs that `price`, `risk` and `solve` share."""
    from jddist.api.replaying import load
    from jddist.cli import pricing
    from jddist.runtime.clusters import Tls

    tls = (tls_ca_file, tls_cert, tls_key)
    where = pricing.Cluster(
        workers, scheduler, scheduler_file, cluster, Tls(*tls) if any(tls) else None, timeout
    )
    values = pricing.overrides(settings or [], method=method, seed=seed, rtol=rtol, atol=atol)
    columns = pricing.columns(column or [])
    scenarios = load(
        files, values, market=market, keep=keep, columns=columns, products=products, fixings=fixings
    )
    paths = *files, *(products or ()), *(fixings or ()), market, store, scheduler_file, cluster, *tls
    read = [path for path in paths if path]
    origin = pricing.origin(files, market, keep or [], columns, values, products or [], fixings or [])
    return pricing.Request(
        scenarios, market, where, store, not drop, origin, read, output, overwrite, as_json, dry_run
    )
