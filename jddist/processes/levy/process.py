"""The Lévy model as a process: its dynamics, with inner points that paths share and with its moments."""

from __future__ import annotations

import functools
from typing import cast

import numpy as np

from jddist.processes.levy.dynamics import Dynamics
from jddist.processes.levy.numeraire import EsscherMixture, LevyTails
from jddist.processes.levy.shared_moves import SharedMoves
from jddist.processes.tails import Numeraire


class Levy(Dynamics):
    def tails(self) -> LevyTails:
        return LevyTails(self)

    def moves(
        self, lead: np.ndarray | None = None, only_lead: bool = False, numeraire: Numeraire | None = None
    ) -> SharedMoves:
        if lead is None and numeraire is None:
            return self._plain_moves
        return SharedMoves(self, lead, only_lead, cast(EsscherMixture | None, numeraire))

    @functools.cached_property
    def _plain_moves(self) -> SharedMoves:
        return SharedMoves(self, None, False, None)
