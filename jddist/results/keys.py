"""The names of a result's figures, in the order that files list them."""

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
GREEKS = (*PER_ASSET, "rho", "rho_se")
