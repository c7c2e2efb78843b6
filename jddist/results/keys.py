"""The names of a result's figures, in the order that files list them."""

from jddist.results.schedules import SCHEDULES

LABELS = ("scenario", "method")
FIGURES = {
    "lower": "lower bound",
    "lower_se": "standard error of the lower bound",
    "upper": "upper bound",
    "upper_se": "standard error of the upper bound",
    "ci_low": "low end of the confidence interval",
    "ci_high": "high end of the confidence interval",
    "price": "midpoint of the bounds; the lower bound where there is no upper",
    "converged": "false only when a tolerance was not met",
    "cpu_seconds": "CPU time of the tasks that this row needed, training included",
}
PER_ASSET = ("delta", "delta_se", "gamma", "gamma_se", "vega", "vega_se")
PER_PAIR = ("cross_gamma", "cross_gamma_se")
PER_OBSERVATION = ("call_probability",)
LISTS = (*PER_ASSET, *PER_PAIR, *PER_OBSERVATION)
FIRST_GREEKS = (*PER_ASSET, "rho", "rho_se")
FURTHER_GREEKS = ("theta", "theta_se", *PER_PAIR)
GREEKS = (*FIRST_GREEKS, *FURTHER_GREEKS)

OCCASIONAL = {
    "step_error": "what a time step may add; it is inside ci_low and ci_high",
    "call_probability": "risk-neutral chance that the note is called on each future observation",
    "loss_probability": "risk-neutral chance that the note repays less than its notional",
    "expected_life": "risk-neutral mean of the years until the contract ends",
    "cash_flows": "present value of the cash of each payment date to come, per unit",
    "end_probability": "risk-neutral chance that the contract ends on each date",
    "marks": "risk-neutral chance of reaching each mark of a script, on each date",
    "status": "live or ended",
    "ended_on": "the date on which the trade ended",
    "history": "what has happened, in order: dates, events and cash, as JSON text",
    "paid_today": "cash that falls due today, per unit; it is not in the price",
    "accrued": "the share of a note's coupon for the running period that is earned; it is in the price",
    "next_date": "the contract's next date",
    "distance_to_barrier": "relative move of the worst asset that would reach the barrier",
    "distance_to_call": "relative move of the worst asset that would reach the next call level",
    "quantity": "the position, negative when short",
    "value": "quantity times price",
    "quote": "the price to check, per unit",
    "quote_basis": "clean where the quote leaves accrued out, and dirty where it does not",
    "verdict": "whether the quote agrees with the interval, or is too high or too low",
    "decided": "false where the quote agrees only because the interval is too wide to judge it",
    "notices": "what to know about this row, a sentence a line",
}

TODAY = (
    *("status", "ended_on", "history", "paid_today", "accrued"),
    *("next_date", "distance_to_barrier", "distance_to_call"),
)
"""Where a trade stands. One with no dates, barrier or coupons has nothing to say but that it is live."""
WORDS = ("status", "ended_on", "next_date", "quote_basis")

# A group is in a result only if some row has one of its figures, so plain inputs give plain outputs.
GROUPS = (
    FIRST_GREEKS,
    FURTHER_GREEKS,
    ("step_error",),
    ("call_probability", "loss_probability"),
    ("expected_life",),
    *((key,) for key in SCHEDULES),
    TODAY,
    ("quantity", "value"),
    ("quote", "verdict", "decided"),
    ("quote_basis",),
    ("notices",),
)
# These are there even when empty, so that a script can rely on them. A store of release 0.1.0 has neither.
STANDING = ("step_error", "notices")

# What the Dataset holds beside the figures.
ANCILLARY = (
    *("position", "sizes_used", "assets", "seed", "confidence", "input"),
    *("asset", "first_asset", "second_asset", "observation", "tolerance_used"),
)
