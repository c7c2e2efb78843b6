"""The limits past which input is refused before any work starts."""

MAX_ASSETS = 500
MAX_DATES = 2_000
MAX_SCENARIOS = 100_000
MAX_INPUT_BYTES = 50_000_000
MAX_JUMP_SOURCES = 1_000
MAX_KNOTS = 5_000
# A local volatility surface: its times, or the prices in one row, and its knots in all. A full index chain
# has some 60 expiries of up to 600 strikes.
MAX_SURFACE_SIDE = 2_000
MAX_SURFACE_KNOTS = 250_000
# The rows of a market's quotes, and the quotes and maturities that one asset's surface is fitted to.
MAX_QUOTES = 200_000
MAX_FITTED_QUOTES = 30_000
MAX_FITTED_MATURITIES = 200
# Quarterly for ten years on each of MAX_ASSETS.
MAX_DIVIDENDS = 20_000
# Every calendar day for over fifty years.
MAX_WATCHES = 20_000
# A daily swing over a year has at most 366.
MAX_RIGHTS = 500
# A value function is fitted for each state of a contract: rights left or coupons owed, touched or not.
MAX_STATES = 1_000
MAX_NAME = 1_000
MAX_YEARS = 200.0
MIN_YEARS = 1e-9
# Squares and cubes of prices, summed over paths, must stay within a double.
MAX_PRICE = 1e50

TOO_MANY = f"the input is past the limit of {MAX_SCENARIOS:,} scenarios; split it over several runs"
