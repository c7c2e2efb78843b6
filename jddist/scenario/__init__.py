"""What to price: frozen, validated markets, contracts and settings."""

from jddist.scenario.book import check_book, override
from jddist.scenario.market.curves import Curve
from jddist.scenario.market.dividends import Dividend
from jddist.scenario.market.equation import Equation, EquationJumps
from jddist.scenario.market.heston import Heston
from jddist.scenario.market.jumps import Kou, Merton
from jddist.scenario.market.local import LocalVolatility
from jddist.scenario.market.model import Model
from jddist.scenario.market.quanto import Quanto
from jddist.scenario.scenario import Scenario
from jddist.scenario.settings import AndersenBroadie, LongstaffSchwartz, OneStep, Run, TrueMartingale
from jddist.scenario.terms.barrier import Barrier
from jddist.scenario.terms.note import Note
from jddist.scenario.terms.option import Option
from jddist.scenario.terms.payoff import Payoff
from jddist.scenario.terms.script import Script

__all__ = [
    "AndersenBroadie",
    "Barrier",
    "Curve",
    "Dividend",
    "Equation",
    "EquationJumps",
    "Heston",
    "Kou",
    "LocalVolatility",
    "LongstaffSchwartz",
    "Merton",
    "Model",
    "Note",
    "OneStep",
    "Option",
    "Payoff",
    "Quanto",
    "Run",
    "Scenario",
    "Script",
    "TrueMartingale",
    "check_book",
    "override",
]
