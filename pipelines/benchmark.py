"""CPU time to an interval of a given width, on one core, beside QuantLib. It needs the extra `bench`.

python -m pipelines.benchmark [PLOT.png]
"""

from __future__ import annotations

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import QuantLib as ql
from distributed import Client
from matplotlib.figure import Figure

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


def _target(client: Client, name: str, known: list[Case], atol: float | None, peer: float) -> list[Any]:
    runs = [timed(client, [k.scenario for k in known], seed=seed, atol=atol) for seed in SEEDS]
    widest = max(float((result.ci_high - result.ci_low).max()) for result, _ in runs)
    sound = all(result.converged.all() and all(k.holds(result) for k in known) for result, _ in runs)
    times = [seconds for _, seconds in runs]
    asked, middle = f"{atol:.3g}" if atol else "default", statistics.median(times)
    peers = f"{middle / peer:.2f} ({max(times) / peer:.2f})"
    return [name, asked, f"{widest:.2g}", "yes" if sound else "NO", f"{middle:.2f}", peers]


def targets(client: Client, peer: float) -> None:
    runs: list[tuple[str, list[Case], float | None]] = [(MAX_CALL.name, [MAX_CALL], 0.01)]
    runs += [(k.name, [k], (k.high - k.low) / NARROWER[k.name]) for k in map(case, NARROWER)]
    runs += [(k.name, [k], None) for k in cases("desk")]
    runs += [("the paper's 12 cases together", cases("paper"), 0.001)]
    header = ["case", "width asked", "widest", "held and met", "CPU s", "peer runs (worst)"]
    table(
        f"One-step, the median of {len(SEEDS)} seeds", header, [_target(client, *run, peer) for run in runs]
    )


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


def greeks(client: Client) -> None:
    rows = []
    for name in ("desk-min-put-10", "bcj2019-sym-d10-s100", "geometric-10"):
        runs = [
            [timed(client, case(name).scenario, seed=seed, greeks=wanted)[1] for seed in SEEDS]
            for wanted in (False, True)
        ]
        alone, both = map(statistics.median, runs)
        rows.append([name, f"{alone:.2f}", f"{both:.2f}", f"{both / alone:.1f}"])
    table("Greeks on 10 assets", ["case", "CPU s, price", "with Greeks", "ratio"], rows)


def from_the_prompt() -> float:
    """Seconds by the clock for the default example, with the start of Python and of the cluster."""
    command = [sys.executable, "-m", "jddist"]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "example.toml")
        file.write_bytes(subprocess.check_output([*command, "example"]))
        started = time.perf_counter()
        subprocess.check_output([*command, "price", file])
        return time.perf_counter() - started


def main(picture: str = "out/width-against-cpu.png") -> None:
    peer, peer_width = sorted(peer_run() for _ in range(3))[1]
    print(f"One peer run, by QuantLib {ql.__version__}: {peer:.2f} CPU seconds\n")
    with one_core() as client:
        timed(client, [known.scenario for known in cases("desk")], rtol=0.1)  # Loads the remaining libraries.
        targets(client, peer)
        greeks(client)
        found = curves(client) | {"QuantLib": [(peer, peer_width)]}
    rows = [
        [name, f"{seconds:.2f}", f"{width:.2g}"]
        for name, points in found.items()
        for seconds, width in points
    ]
    table("Width against CPU time", ["method", "CPU s", "width"], rows)
    plot(found, Path(picture))
    prompt = statistics.median(from_the_prompt() for _ in range(3))
    print(f"The default example, from the prompt: {prompt:.2f} s, or {prompt / peer:.2f} peer runs")


if __name__ == "__main__":
    main(*sys.argv[1:])
