"""One asset's spot, set by its name as in ``spot.Aldor``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jddist.parsing.table import Faults, under
from jddist.parsing.words import folded
from jddist.scenario.arranging import opened
from jddist.scenario.assets import position
from jddist.scenario.keys import Key, dotted, is_named_spot
from jddist.scenario.market.model import SPOT, Model
from jddist.scenario.values import price, to_names

_to_spot = price(SPOT, "the spot as a price")


def named_spots(changes: Mapping[Key, Any]) -> dict[Key, Any]:
    """Return the changes that set one asset's spot by its name."""
    return {key: value for key, value in changes.items() if is_named_spot(key)}


def with_spots(document: dict[str, Any], spots: Mapping[Key, Any], lenient: bool) -> dict[str, Any]:
    """Return a scenario's tables with these spots. If `lenient`, assets that it lacks are passed over."""
    try:
        model = Model._of(document.get("model"))
        names = (
            model.names or to_names(document.get("underlyings") or ())
            if model.names or document.get("underlyings")
            else ()
        )
    except ValueError:
        return document  # reported when the scenario is built
    values = list(
        model.spot if isinstance(model.spot, tuple) else [model.spot] * max(model.assets, len(names))
    )
    before = list(values)
    for key, value in spots.items():
        try:
            if not (lenient and folded(str(key[2])) not in map(folded, names)):
                if not names:
                    raise ValueError(
                        "the model's assets have no names; give names, or a position as in spot.0"
                    )
                values[position(str(key[2]), names)] = _to_spot(value)
        except (ValueError, IndexError) as error:
            raise Faults(under(dotted(key), error)) from None
    return (
        document if values == before else document | {"model": opened(document["model"]) | {"spot": values}}
    )
