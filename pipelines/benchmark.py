"""CPU time to an interval of a given width, on one core, beside QuantLib. It needs the extra `bench`.

python -m pipelines.benchmark [STUDY]... [PLOT.png] [CHAIN.json]

The studies are plain, tight, markets, notes, americans, smiles, surfaces, surface-peer, greeks, fits,
surface-fits, live, risk, scripts, methods and prompt.
"""

from __future__ import annotations

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import QuantLib as ql
from distributed import Client
from matplotlib.figure import Figure

import jddist
from pipelines import calibration, greeks, live, local_volatility, risk, scripts, surface_fits
from pipelines.measuring import one_core, table, timed
from pipelines.references import Case, case, cases

MAX_CALL = case("bcj2019-sym-d5-s100")
SEEDS = (0, 1, 2)
# A tenth of the published width for equal assets, and a third for unequal ones.
NARROWER = {f"bcj2019-sym-d{n}-s100": 10 for n in (20, 50, 100)} | {
    f"bcj2019-asym-d{n}-s100": 3 for n in (5, 10, 20)
}
Point = tuple[float, float]


def peer_run() -> tuple[float, float]:
    """QuantLib's Longstaff-Schwartz on `MAX_CALL`: its CPU seconds, and the width of its sampling error."""
    today, days = ql.Date(4, 1, 2027), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    dividend, rate = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.1, 0.05))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    asset = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividend, rate, volatility)
    independent = ql.Matrix([[float(i == j) for j in range(5)] for i in range(5)])
    # The engine exercises at each of its time steps, so these are the nine exercise dates.
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    option = ql.BasketOption(payoff, ql.AmericanExercise(today, today + 3 * 360))
    sizes = {"timeSteps": 9, "requiredSamples": 200_000, "nCalibrationSamples": 50_000, "polynomOrder": 2}
    assets = ql.StochasticProcessArray([asset] * 5, independent)
    option.setPricingEngine(ql.MCAmericanBasketEngine(assets, "pseudorandom", seed=1, **sizes))
    started = time.process_time()
    error = option.errorEstimate()
    return time.process_time() - started, 2 * 1.96 * error


class Row(NamedTuple):
    """Cases that are priced together, the tolerance, and the peer runs that they should take at most."""

    known: list[Case]
    tolerance: dict[str, float]
    aim: float | None = None
    name: str = ""


def plain() -> Iterator[Row]:
    yield Row([MAX_CALL], {"atol": 0.01})
    for known in map(case, NARROWER):
        low, high = known.record["interval"]
        yield Row([known], {"atol": (high - low) / NARROWER[known.name]})
    yield from (Row([k], {}) for k in cases("desk"))
    yield Row(cases("paper"), {"atol": 0.001}, name="the paper's 12 cases together")


def tight() -> Iterator[Row]:
    return (Row([known], {"rtol": 1e-4}, 0.7) for known in cases("desk", "baskets"))


def notes() -> Iterator[Row]:
    for known in (known for known in cases("records") if known.scenario.note):
        few = known.scenario.model.assets < 10
        yield Row([known], {"atol": 0.01 if few else 0.02}, 2 if few else 3)


def americans() -> Iterator[Row]:
    return (Row([k], {"rtol": 1e-3 if k.scenario.model.assets == 1 else 3e-3}, 2) for k in cases("american"))


def smiles() -> Iterator[Row]:
    for known in (*cases("smile"), case("heston-five-year-bermudan")):
        yield Row([known], {}, 1 if known.scenario.model.assets == 1 else 2)
    yield Row([case("bates-callable-3")], {}, 2)
    for name in ("heston-worst-of-3", "heston-down-and-out-put", "heston-up-and-out-call"):
        yield Row([case(name)], {}, 3)


def surfaces() -> Iterator[Row]:
    for name, aim in (("skew-autocall", 0.5), ("skew-callable-3", 2), ("three-year-autocall-3", 2)):
        yield Row([case(name)], {"atol": 0.01}, aim)


def _measured(client: Client, row: Row) -> tuple[list[Any], list[float]]:
    """The row's first cells, and each seed's CPU seconds."""
    scenarios = [known.scenario for known in row.known]
    timed(client, scenarios[0], rtol=0.1)  # Loads its kernels.
    runs = [timed(client, scenarios, seed=seed, **row.tolerance) for seed in SEEDS]
    widest = max(float((result.ci_high - result.ci_low).max()) for result, _ in runs)
    sound = all(result.converged.all() and all(k.holds(result) for k in row.known) for result, _ in runs)
    asked = "".join(f"{key} {value:.3g}" for key, value in row.tolerance.items()) or "default"
    cells = [row.name or scenarios[0].name, asked, f"{widest:.2g}", "yes" if sound else "NO"]
    return cells, [seconds for _, seconds in runs]


def targets(rows: Callable[[], Iterator[Row]], client: Client) -> None:
    """A peer run comes before and after, since the machine's speed drifts."""
    before, _ = peer_run()
    found = [(row, *_measured(client, row)) for row in rows()]
    peer, lines = (before + peer_run()[0]) / 2, []
    for row, cells, times in found:
        middle = statistics.median(times)
        lines.append(
            [*cells, f"{middle:.2f}", f"{middle / peer:.2f} ({max(times) / peer:.2f})", row.aim or ""]
        )
    header = ["case", "asked", "widest", "held and met", "CPU s", "peer runs (worst)", "aim"]
    table(
        f"{rows.__name__}: the median of {len(SEEDS)} seeds, where a peer run takes {peer:.2f} s",
        header,
        lines,
    )


def on_a_desk_market(flat: jddist.Scenario, first_times: Sequence[float]) -> jddist.Scenario:
    """With curves of rates and volatilities. Each asset pays its yield in cash, quarterly from its time."""
    model: Any = flat.model
    knots = [0.25, 0.5, 1]
    dividends = [
        {"time": first + quarter / 4, "amount": model.dividend[k] * model.spot[k] / 4, "asset": k}
        for quarter in range(4)
        for k, first in enumerate(first_times)
    ]
    curves = {
        "rate": {"times": knots, "values": [0.046, 0.043, model.rate]},
        "volatility": [{"times": knots, "values": [1.15 * v, 1.07 * v, v]} for v in model.volatility],
    }
    record = flat.to_dict()
    record["model"] |= curves | {"dividend": 0, "discrete_dividends": dividends}
    return jddist.Scenario.from_dict(record)


def markets(client: Client) -> None:
    flat, rows = case("desk-min-put-5").scenario, []
    paid = {
        "on exercise dates": [0.25] * 5,
        "between them": [0.2] * 5,
        "on 20 days, each asset on its own": [0.025, 0.075, 0.125, 0.175, 0.225],
    }
    book = [flat, *(on_a_desk_market(flat, times) for times in paid.values())]
    timed(client, book[-1], rtol=0.1)
    for rtol in (1e-3, 3e-4):
        times = [[timed(client, one, seed=seed, rtol=rtol)[1] for one in book] for seed in range(7)]
        without, *with_them = map(statistics.median, zip(*times, strict=True))
        for name, seconds in zip(paid, with_them, strict=True):
            rows.append([name, f"{rtol:g}", f"{without:.2f}", f"{seconds / without:.2f}", 1.5])
    header = ["dividends", "rtol", "CPU s, flat", "times that, with curves and dividends", "aim"]
    table(f"markets: {flat.name}, the median of 7 seeds", header, rows)


def _settings(method: str, scale: float) -> dict[str, Any]:
    if method == "one-step":
        return {"method": method, "atol": 0.01 / scale**0.5}
    return {
        "method": method,
        "longstaff_schwartz.training_paths": int(50_000 * scale),
        "longstaff_schwartz.paths": int(100_000 * scale),
        "true_martingale.training_paths": int(50_000 * scale),
        "true_martingale.paths": int(2500 * scale),
        "andersen_broadie.outer_paths": int(1000 * scale),
    }


def curves(client: Client) -> dict[str, list[Point]]:
    """CPU seconds and widths on `MAX_CALL`. A lower bound alone is charged only its sampling error."""
    found: dict[str, list[Point]] = {}
    for method in ("longstaff-schwartz", "true-martingale", "andersen-broadie", "one-step"):
        for scale in (0.25, 1, 4, 16, 64)[: 5 if method == "one-step" else 4]:
            result, seconds = timed(client, MAX_CALL.scenario.with_values(_settings(method, scale)))
            high = result.ci_high.fillna(2 * result.lower - result.ci_low)
            found.setdefault(method, []).append((seconds, (high - result.ci_low).item()))
    return found


def plot(found: dict[str, list[Point]], file: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="CPU seconds", ylabel="width of the 95% interval"
    )
    for name, points in found.items():
        one_sided = name in ("longstaff-schwartz", "QuantLib")
        style = {"linestyle": ":", "markerfacecolor": "white"} if one_sided else {}
        axes.plot(
            *zip(*points, strict=True), marker="o", label=name + " (no upper bound)" * one_sided, **style
        )
    axes.set_title("Bermudan max-call on 5 assets, worth 26.16")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, fontsize="small", loc="lower right")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=110)


def methods(picture: Path, client: Client) -> None:
    found = curves(client) | {"QuantLib": [peer_run()]}
    rows = [[name, f"{cpu:.2f}", f"{width:.2g}"] for name, points in found.items() for cpu, width in points]
    table("methods: width against CPU time", ["method", "CPU s", "width"], rows)
    plot(found, picture)


def prompt() -> None:
    """Seconds by the clock for the default example, with the start of Python."""
    compileall.compile_dir(Path(jddist.__file__).parent, quiet=2)  # As pip does when it installs.
    command, times = [sys.executable, "-m", "jddist"], []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "example.toml"
        file.write_bytes(subprocess.check_output([*command, "example"]))
        for _ in range(6):  # The first may have to compile.
            started = time.perf_counter()
            subprocess.run([*command, "price", file], check=True, capture_output=True)
            times.append(time.perf_counter() - started)
    seconds, (peer, _) = statistics.median(times[1:]), peer_run()
    row = [f"{figure:.2f}" for figure in (seconds, peer, seconds / peer, 0.25)]
    table("prompt: to the answer, the median of 5", ["seconds", "a peer run", "peer runs", "aim"], [row])


def main(*arguments: str) -> None:
    picture = next((word for word in arguments if word.endswith(".png")), "out/width-against-cpu.png")
    chain = next((word for word in arguments if word.endswith(".json")), None)
    studies: dict[str, Callable[[Client], Any]] = {
        rows.__name__: partial(targets, rows) for rows in (plain, tight, notes, americans, smiles, surfaces)
    }
    studies |= {"markets": markets, "greeks": greeks.cost, "fits": lambda _: calibration.fits()}
    studies |= {"surface-fits": lambda _: surface_fits.fits(peer_run()[0], chain)}
    studies |= {"surface-peer": local_volatility.beside_peer}
    studies |= {"live": lambda _: live.reading(peer_run)}
    studies |= {"risk": partial(risk.cost, lambda: peer_run()[0])}
    studies |= {"scripts": partial(scripts.costs, peer_run)}
    studies |= {"methods": partial(methods, Path(picture)), "prompt": lambda _: prompt()}
    names = [word for word in arguments if word not in (picture, chain)]
    if unknown := set(names) - set(studies):
        sys.exit(f"There is no study {min(unknown)!r}. Name any of: {', '.join(studies)}.")
    print(f"QuantLib {ql.__version__}, jddist {jddist.__version__}\n")
    with one_core() as client:
        for name in names or studies:
            studies[name](client)


if __name__ == "__main__":
    main(*sys.argv[1:])
