"""Reference prices by Fourier convolution on a grid of log-prices. It shares no code with jddist.

It covers one or two assets, and geometric baskets of any number, under every market but Heston's (see
`heston`) and for every contract. A scenario is a dict in the shape of a scenario file, with lower-case
keys, numbers as numbers and ISO dates.

Errors are under 1e-6 of the strike or notional with one asset and 1e-5 with two. American exercise and
continuous watching are extrapolated in the time step, to within 1e-5; an American knock-out that is watched
continuously under jumps is only good to about 5e-4. Two assets need some volatility each, and lose accuracy
under very heavy tails. `refine=2` halves every step, which shows the error.

Where an asset has a local volatility, finite differences take the place of the convolution. They are good to
about 1e-6 with one asset, and 5e-6 with two or with American exercise. Two assets' jump sizes must then be
independent.
"""

from tests.grid.greeks import grid_greeks, grid_ladder
from tests.grid.induction import grid_price

__all__ = ["grid_greeks", "grid_ladder", "grid_price"]
