"""Applying a stress to a scenario in years."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from jddist.errors import InputError
from jddist.parsing.words import folded, listed, nearest, shown
from jddist.scenario.market.correlation import Correlation
from jddist.scenario.market.nearest import repair
from jddist.scenario.market.parameters import Parameter, correlations
from jddist.scenario.market.resolved import ResolvedModel
from jddist.scenario.scenario import Scenario
from jddist.scenario.stress import Stress

_OF_MARKET = ("spot", "volatility", "rate", "dividend", "jump_intensity", "credit_spread")


def asset_labels(model: Any) -> Sequence[str]:
    """Return the assets' names, or their indices as text where they have none."""
    return getattr(model, "names", None) or [str(index) for index in range(model.assets)]


def unknown_assets(stress: Stress, known: Sequence[str]) -> Iterator[str]:
    """Yield a fault for each asset that a stress names, and that is not among the `known`."""
    forms = set(map(folded, known))
    for name in dict.fromkeys(name for name in stress.assets if folded(name) not in forms):
        meant = nearest(name, known)
        remedy = f"did you mean {meant!r}?" if meant else f"use one of: {listed(known, 12)}"
        yield f"unknown asset {shown(name)}; {remedy}"


def market_moves(stress: Stress, model: Any) -> dict[Parameter, float]:
    """Return what a stress moves in one trade's market and assets, but for correlations."""
    places, moves = {folded(name): index for index, name in enumerate(asset_labels(model))}, {}
    for kind in _OF_MARKET:
        move = getattr(stress, kind)
        if not isinstance(move, tuple):
            moves[Parameter(kind)] = move
            continue
        moves |= {
            Parameter(kind, places[folded(name)]): size for name, size in move if folded(name) in places
        }
    has_jumps = bool(model.jumps)
    return {p: size for p, size in moves.items() if size and (has_jumps or p.kind != "jump_intensity")}


def correlated(scenario: Scenario, amount: float) -> tuple[Scenario, list[str]]:
    """Add to every pair's correlation, up to -1 and 1, and repair the matrix if it is then invalid."""
    model: Any = scenario.model
    if not amount or model.assets == 1:
        return scenario, []
    if not isinstance(model, ResolvedModel):
        raise InputError("an Equation has no correlation to move, as its functions are your own")
    rows = tuple(
        tuple(1.0 if i == j else max(-1.0, min(1.0, entry + amount)) for j, entry in enumerate(row))
        for i, row in enumerate(correlations(model))
    )
    new: Correlation = rows if isinstance(model.correlation, tuple) else rows[0][1]
    notices = []
    if found := repair(rows):
        new = found.matrix
        notices.append(
            "the stressed correlations contradict each other; the nearest valid matrix is used, which moves "
            f"no entry by more than {found.moved:.2g}"
        )
    return scenario._with(model=model._with(correlation=new)), notices


def with_barrier_moved(scenario: Scenario, share: float) -> Scenario:
    """Move a note's or an option's barrier by a share of itself. Its past was monitored at the old level."""
    terms: Any = scenario._terms
    if not (share and (barrier := getattr(terms, "barrier", None))):
        return scenario
    moved = dataclasses.replace(barrier, levels=tuple(level * (1 + share) for level in barrier.levels))
    return scenario._with(**{terms._key: terms._with(barrier=moved)})


def idle_moves(scenario: Scenario, stress: Stress) -> Iterator[str]:
    """Yield a notice for each move that a trade may seem to depend on, and that cannot reach it."""
    if stress.jump_intensity and not scenario.model.jumps:
        yield "jump_intensity changes nothing, as the model has no jumps"
    if stress.barrier and not hasattr(scenario._terms, "barrier"):
        yield "barrier changes nothing, as a script's levels are terms of its own; change them with --set"
