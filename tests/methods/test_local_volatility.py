"""Prices, Greeks and policies under local volatility, against known prices and the tests' own grid."""

import numpy as np
import pytest

from pipelines.references import case, cases
from tests.grid import grid_price
from tests.inline import assert_holds, held, priced
from tests.surfaces import KINDS, flat_surface, random_surface

PAPERS_METHODS = ["longstaff-schwartz", "true-martingale", "andersen-broadie"]
