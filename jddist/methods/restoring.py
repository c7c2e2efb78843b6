"""From a stored record back to the policy that it describes."""

from __future__ import annotations

from collections.abc import Callable

from jddist.methods.estimates import Record
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.policies import Policy, RegressionPolicy
from jddist.methods.problem import Problem

# Stores hold these words, in which a "surface" is a value function.
_KINDS: dict[str, Callable[[Problem, Record], Policy]] = {
    "regression": RegressionPolicy,
    "surface": FittedPolicy.of_format_1,
    "surfaces": FittedPolicy,
}


def restore(problem: Problem, record: Record) -> Policy:
    """Its own `problem` may have finer dates or steps than the one given."""
    return _KINDS[record["kind"]](problem, record)
