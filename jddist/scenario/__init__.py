"""What to price: frozen, validated models, options and settings, and the readers of scenario files."""

from jddist.scenario.book import check_book, override
from jddist.scenario.jumps import Kou, Merton
from jddist.scenario.loading import load
from jddist.scenario.model import Equation, EquationJumps, Model
from jddist.scenario.option import Option, Payoff
from jddist.scenario.scenario import Scenario
from jddist.scenario.settings import AndersenBroadie, LongstaffSchwartz, OneStep, Run, TrueMartingale

__all__ = [
    "AndersenBroadie",
    "Equation",
    "EquationJumps",
    "Kou",
    "LongstaffSchwartz",
    "Merton",
    "Model",
    "OneStep",
    "Option",
    "Payoff",
    "Run",
    "Scenario",
    "TrueMartingale",
    "check_book",
    "load",
    "override",
]
