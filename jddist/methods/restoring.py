"""From a stored record back to the policy that it describes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jddist.methods.estimates import Record
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.policies import Policy, RegressionPolicy
from jddist.methods.problem import Problem, Resolution


def _fitted(problem: Problem, record: Record) -> FittedPolicy:
    """Format 2 lacks the last features of stochastic variances, so they get no weight."""
    valuer = problem.refined(Resolution(*record["resolution"])).once(resolve_valuer, True)
    if not (len(problem.process.variances) and len(record["centre"])):
        return FittedPolicy(problem, record)
    units, width = np.shape(record["inner"])[1:]
    pools = np.shape(record["pooling"])[1] - len(valuer.pooling)
    places = np.full(valuer.features + pools - (width - 1), width - 1 - valuer.further)
    firsts = {"centre": 0, "inner": 0, "outer": units}
    widened = {key: np.insert(record[key], first + places, 0, axis=-1) for key, first in firsts.items()}
    return FittedPolicy(problem, record | widened)


# Stores hold these words, in which a "surface" is a value function.
_KINDS: dict[str, Callable[[Problem, Record], Policy]] = {
    "regression": RegressionPolicy,
    "surface": FittedPolicy.of_format_1,
    "surfaces": _fitted,
}


def restore(problem: Problem, record: Record) -> Policy:
    """Its own `problem` may have finer dates or steps than the one given."""
    return _KINDS[record["kind"]](problem, record)
