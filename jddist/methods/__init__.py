"""The pricing methods. Each is a module with ``bounds(pool, problem)`` and ``demand(problem)``."""

from types import ModuleType

from jddist.methods import andersen_broadie, longstaff_schwartz, one_step, true_martingale

METHODS: dict[str, ModuleType] = {
    "longstaff-schwartz": longstaff_schwartz,
    "true-martingale": true_martingale,
    "andersen-broadie": andersen_broadie,
    "one-step": one_step,
}
