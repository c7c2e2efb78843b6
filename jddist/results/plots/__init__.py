"""Pictures of a result and of a fitted policy. They need matplotlib, which is the ``plot`` extra.

Each returns its `matplotlib.figure.Figure`. By default that is a new pyplot figure; give `ax` to draw
on axes of your own, or on an empty Figure. No backend or other setting of matplotlib is changed.
"""

from jddist.results.plots.prices import bounds, sweep
from jddist.results.plots.region import exercise_region
from jddist.results.plots.smiles import smile
from jddist.results.plots.surfaces import surface
from jddist.results.plots.timing import exercise_times

__all__ = ["bounds", "exercise_region", "exercise_times", "smile", "surface", "sweep"]
