"""Elementary functions of vectors, as polynomials: the C library's do not vectorise.

The coefficients are least-squares or minimax fits. Errors are those of float32, unless stated.
"""

from __future__ import annotations

from typing import Any

from jddist.numerics.compiled import piece
from jddist.numerics.simd import (
    absolute,
    add_exponent,
    maximum,
    minimum,
    polynomial,
    split_exponent,
    sqrt,
    where_less,
)

LOG2_E = 1.4426950408889634
_ROUNDER = 1.5 * 2**23  # Adding it rounds a float32 to a whole number.

# fmt: off
_EXP2 = (1.0, 0.693147188, 0.240226508, 0.0555035711, 0.00961808256, 0.00133908634, 0.000154531629)
_LOG2 = (1.442695, -0.721347468, 0.480910753, -0.360693268, 0.287903261, -0.239169881, 0.216078226,
         -0.20586188, 0.123109684)
_SHORT_EXP2 = (1.0, 0.693146978, 0.240222421, 0.0555073374, 0.00967151265, 0.00132647271)
_SHORT_LOG2 = (1.44269973, -0.721375871, 0.480465033, -0.358961852, 0.2972626, -0.27269791, 0.170634436)
_LOG2_TAIL = (-1.00002342, -1.15070413, -0.460123561, -0.0521064037, 0.00753025699, -0.000667080332,
              2.64918348e-05)
_QUANTILE_BODY = (2.21791986, 0.239282159, -0.0034693101, -0.000480274337, 6.7977039e-05, -2.21962611e-06,
                  -4.06292786e-07, 5.15765336e-08, 4.73781118e-10, -3.71638452e-10)
_QUANTILE_TAIL = (4.47536216, 1.18453598, 0.00445795376, -0.00247757548, 0.00131454499, -0.000759701782,
                  0.000345338356, -9.00264033e-05, 9.15017893e-06)
# fmt: on


@piece
def exp2(x: Any) -> Any:
    """``2**x`` for x between -125 and 125."""
    rounded = x + _ROUNDER
    return add_exponent(polynomial(x - (rounded - _ROUNDER), _EXP2), rounded)


@piece
def exp2_within(x: Any, limit: float) -> Any:
    """``2**x``, with x first held between `-limit` and `limit`."""
    return exp2(minimum(maximum(x, -limit), limit))


@piece
def log2(x: Any) -> Any:
    """The binary logarithm of a positive number."""
    exponent, rest = split_exponent(x)
    return exponent + (rest - 1.0) * polynomial(rest - 1.0, _LOG2)


@piece
def short_exp2(x: Any) -> Any:
    """`exp2` to 2e-7 of itself."""
    rounded = x + _ROUNDER
    return add_exponent(polynomial(x - (rounded - _ROUNDER), _SHORT_EXP2), rounded)


@piece
def short_log2(x: Any) -> Any:
    """`log2` to within 4e-7."""
    exponent, rest = split_exponent(x)
    return exponent + (rest - 1.0) * polynomial(rest - 1.0, _SHORT_LOG2)


@piece
def normal_cdf(x: Any) -> Any:
    """The normal distribution function to 3e-5 of the smaller tail, which is 0 past 5.5."""
    size = absolute(x)
    tail = where_less(size, 5.5, exp2(polynomial(minimum(size, 5.5), _LOG2_TAIL)), 0.0)
    return where_less(x, 0.0, tail, 1.0 - tail)


@piece
def normal_density(x: Any) -> Any:
    return 0.3989422804 * exp2(maximum(-0.5 * LOG2_E * x * x, -60.0))


@piece
def normal_quantile(bits: Any) -> Any:
    """The normal quantile at ``(k + 0.5) / 2**32``, given the bits of the unsigned k read as signed."""
    tail = absolute(bits + 0.5) * 2.0**-32
    w = 0.0 - log2(4.0 * tail * (1.0 - tail))
    far = polynomial(sqrt(maximum(w, 8.0)) - 4.0, _QUANTILE_TAIL)
    size = (1.0 - 2.0 * tail) * where_less(w, 8.0, polynomial(w - 4.0, _QUANTILE_BODY), far)
    return where_less(bits, 0.0, size, 0.0 - size)
