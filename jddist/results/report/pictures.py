"""The plots of a report, each as an image that sits inside the page."""

from __future__ import annotations

import base64
import io
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jddist.results import plots
from jddist.results.listing import Listing
from jddist.results.plots import canvas, prices
from jddist.results.plots.fitted import DrawablePolicy, action, action_dates

logger = logging.getLogger("jddist")

_MOST_POLICIES = 4
_MOST_SWEEPS = 3

# Text stays text, so that the browser finds a font for any script. A fixed salt makes pages repeatable.
_STYLE = ["default", {"svg.fonttype": "none", "svg.hashsalt": "jddist"}]


@dataclass(frozen=True)
class Picture:
    """An image, as a data URL, and the words that stand for it."""

    url: str
    text: str


@dataclass(frozen=True)
class Exercise:
    """The pictures of one scenario's policy, or why there are none."""

    method: str = ""
    pictures: tuple[Picture, ...] = ()
    missing: str = ""


def data_url(kind: str, content: bytes) -> str:
    """A URL that holds `content`, of media type `kind`."""
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def picture(text: str, plot: Callable[..., Any], *arguments: Any) -> Picture:
    """Draw `plot`, for which `text` stands."""
    from matplotlib import style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with style.context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        plot(*arguments, ax=Figure()).savefig(image, format="svg", metadata={"Date": None})
    return Picture(data_url("image/svg+xml", image.getvalue()), text)


def of_prices(listing: Listing) -> list[Picture]:
    """The bounds, and the price against the swept keys that have the most values."""
    counts = prices.swept_counts(listing)
    keys = sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])
    return [
        *(picture(f"Price against {key}", prices.sweep_of, listing, key) for key in keys[:_MOST_SWEEPS]),
        picture("Bounds by method", prices.bounds_of, listing),
    ]


def of_policies(listing: Listing, load_policy: Callable[[str], DrawablePolicy]) -> dict[str, Exercise]:
    """Where and when a few trades end early, by name: wrong quotes, then a spread of the rest."""
    wrong = [row["scenario"] for row in listing.rows if row.disagrees]
    places = np.linspace(0, len(listing.trades) - 1, _MOST_POLICIES).round().astype(int)
    names = list(dict.fromkeys([*wrong, *(listing.trades[place].name for place in places)]))
    return {name: _of_policy(name, load_policy) for name in names[:_MOST_POLICIES]}


def _of_policy(name: str, load_policy: Callable[[str], DrawablePolicy]) -> Exercise:
    try:
        policy = load_policy(name)
        if not (action_dates(policy) < len(policy.times) - 1).any():
            return Exercise()  # It cannot end early.
        region = picture(f"The {action(policy)} region", plots.exercise_region, policy)
        times = picture(f"The chance of {action(policy)} by date", plots.exercise_times, policy)
    except Exception as error:  # The figures stand without these pictures.
        logger.warning("The report has no plots of the policy of '%s': %s", name, error)
        return Exercise(missing=str(error) or type(error).__name__)
    return Exercise(policy.method, (region, times))


def possible() -> bool:
    """Whether plots can be drawn. If not, a notice says what to install."""
    if not canvas.available():
        logger.warning("The report has no plots. %s", canvas.NEEDS_MATPLOTLIB)
    return canvas.available()
