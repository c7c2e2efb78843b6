"""An override or a swept value is a level. This finds those that were more likely meant as shifts."""

from __future__ import annotations

import re
from typing import Any

from jddist.parsing.numerals import is_percent, to_number
from jddist.scenario.keys import Key, dotted

_SETTINGS = ("name", "kept", "run", "quantity")
# What the remedy's example starts from.
_USUAL = {"spot": 100.0, "volatility": 0.2, "rate": 0.03}


def level_notice(key: Key, value: Any) -> str | None:
    """Say how a value such as ``+1%``, or a spot of ``90%``, was read, and what to type for a shift."""
    if not isinstance(value, str) or key[0] in _SETTINGS:
        return None
    text = re.split(r"[|;]|(?<=[\d%])[, ]+(?=[-+\d])", value.strip(" ["))[0].strip(" ]")
    name = next(step for step in reversed(key) if isinstance(step, str))
    try:
        number = to_number(text)
    except ValueError:
        return None
    is_shift, of_spot = text.startswith("+"), name == "spot" and is_percent(text)
    if not (is_shift or of_spot):
        return None
    start = _USUAL.get(name, 10 * number)
    end = start * (number + is_shift) if of_spot else start + number

    def typed(figure: float) -> str:
        return f"{100 * figure:.10g}%" if is_percent(text) and not of_spot else f"{figure:.10g}"

    label = dotted(key[1:]) or name
    meaning = "a shift" if is_shift else "a share of today's spot"
    return (
        f"{label}={text} is read as a level of {typed(number)}, and not as {meaning}. For that, type the "
        f"level that results: from {typed(start)}, {label}={typed(end)}"
    )
