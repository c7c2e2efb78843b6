"""From files, workbooks and DataFrames to scenarios."""

from jddist.reading.curves import read_curve
from jddist.reading.loading import load
from jddist.reading.quotes.sheet import read_quotes
from jddist.scenario.market.sheets import READERS

READERS.update(quotes=read_quotes, curve=read_curve)

__all__ = ["load"]
