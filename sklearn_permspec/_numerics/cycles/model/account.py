"""One model state of a series: the terms found so far, fitted on the likeliest scale."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ..terms.breaks import Breaks
from ..terms.harmonics import Harmonics
from ..terms.solver import Block, Fit, Term
from .scaled import ScaledSeries

# Tuned, of a wandering cycle's variance: its turns differ from each other by as much.
_FAINT = 0.01


@dataclass(frozen=True)
class SelectedTerm:
    """About one cycle or effect: its test's p-value, and its period's penalty."""

    pvalue: float
    penalty: float
    aliases: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class ModelState:
    """A fit whose first terms are the selected terms.

    Attributes
    ----------
    scales : those that the values allow; `scaled` is the likeliest.
    is_held : whether the shapes are held steady, so that one more cycle shows.
    """

    scales: tuple[ScaledSeries, ...]
    scaled: ScaledSeries
    fit: Fit
    selected: tuple[SelectedTerm, ...] = ()
    breaks: Breaks = field(default_factory=Breaks)
    is_held: bool = False

    @classmethod
    def start(cls, scales: tuple[ScaledSeries, ...]) -> "ModelState":
        """Fit the noise model alone, on the likeliest scale."""
        states = (cls(scales, scaled, scaled.without_terms()) for scaled in scales)
        return min(states, key=lambda state: state.cost)

    @property
    def blocks(self) -> list[Block]:
        """Those of the selected terms."""
        return [term.block for term in self.fit.terms[: len(self.selected)]]

    @property
    def cost(self) -> float:
        """Minus twice the log of its probability, given the data."""
        choices = 2 * np.log(len(self.fit.values)) * self.breaks.n_choices
        penalties = sum(selected_term.penalty for selected_term in self.selected)
        return float(self.scaled.cost(self.fit) + penalties + choices)

    @property
    def n_cycles(self) -> int:
        """How many it has fitted."""
        return len(self.fit.terms_of(Harmonics))

    def reported(self) -> list[Term[Harmonics]]:
        """Return the cycles to report. The rest are fitted only so as not to mislead.

        Those are the ones outside the range, and any faint beside a wandering cycle.
        """
        cycles, holds = self.fit.terms_of(Harmonics), self.scaled.space.prior.holds
        wandering = (
            term.values.var() for term in cycles if term.block.candidate.phase_model
        )
        least = _FAINT * max(wandering, default=0)
        return [
            term
            for term in cycles
            if holds(term.block.candidate.period)
            and not (least and term.values.var() < least)
        ]

    @property
    def levels(self) -> Array:
        """What the terms leave, with the outliers and the shifts still in."""
        steps = self.fit.terms[len(self.selected)].values if self.breaks.shifts else 0
        return self.scaled.unclipped_residual(self.fit) + steps

    def lean(self) -> "ModelState":
        """Return a copy that holds none of the arrays which can be computed again."""
        return replace(self, fit=self.fit.lean())
