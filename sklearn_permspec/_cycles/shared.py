"""The loop for cycles that several series share.

The harmonic sums are taken of the pooled periodogram. Each term that passes is fitted
to every series, and last the shapes are shrunk toward each other.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._calendar.effects import RULE
from .._noise.pooled import Panel, Pool, shrunk_together
from .._noise.variants import white_noise_model
from .._permutation.null import Null
from .._utils.numerics import DECISIVE, MAX_ROUNDS, Array
from .._utils.parallel import Runner
from .._utils.series import Options
from .loop import Count, CycleTest
from .search.growth import finished, refitted, with_breaks, with_term
from .search.scan import SCORE_OFFSET, Scaling, Scan
from .search.statistic import EFFECT_SHARE, Evidence, tested_axes
from .search.step import propose, score, statistic_to_test, statistic_under
from .terms.change import Change
from .terms.harmonics import Harmonics
from .terms.prior import IN_STEP, Candidate
from .terms.refinement import newton_step
from .terms.solver import Block, Fit, Term, shrink
from .terms.state import ModelState, SearchSpace, SelectedTerm

_MIN_POOLED = 4  # Tuned: fewer shapes say too little of their covariance.
_MAX_HARMONIC = 4  # A convention: a named period that repeats more often is its own.
_CLEAR = SCORE_OFFSET + DECISIVE
_NOTABLE = SCORE_OFFSET + 3  # A fact: the score whose p-value is about 0.05.

# A cycle, or the name of a kind of effect.
Shared = Candidate | str


class _PooledScores:
    """The pooled score of every period and of every kind of effect."""

    def __init__(self, pool: Pool, space: SearchSpace, known: list[Shared]) -> None:
        self.pool = pool
        self.scan = Scan(space.prior, pool.n_independent)
        n = len(pool.table)
        trend = np.array([np.ones(n), pool.sampling.offsets - 0.5])
        white = Fit(np.zeros(n), white_noise_model(space.time_grid, trend), [])
        groups = [
            (effect.kind, axes)
            for effect in space.effects
            if effect.kind not in (*known, RULE)
            for axes in tested_axes(effect, white)
        ]
        self.kinds, self._axes = [k for k, _ in groups], [axes for _, axes in groups]
        sizes = np.array([len(axes) / 2 for axes in self._axes])
        shares = np.array([EFFECT_SHARE / self.kinds.count(k) for k in self.kinds])
        scaling, sorts = Scaling.of(sizes, shares, n, pool.n_independent)
        self._offsets, self._slopes = (
            scaling.offsets[sorts],
            scaling.slopes[sorts] * n / 2,
        )

    def of_effects(self, orders: Array, freedom: float = 1.0) -> Array:
        """Score each group of an effect's columns, for each order of the rows."""
        sums = [self.pool.summed(a.dot, orders).sum(axis=0) for a in self._axes]
        table = freedom * np.reshape(sums, (-1, orders.shape[1]))
        return np.asarray(self._offsets[:, None] + self._slopes[:, None] * table)

    def __call__(self, orders: Array) -> Array:
        """Score the best period and each effect, for each order of the rows."""
        powers = self.pool.summed(self.scan.spectrum.intensities, orders)
        return np.vstack(
            [self.scan.scores(powers).max(axis=0), self.of_effects(orders)]
        )


@dataclass(frozen=True)
class SharedLoop:
    """What the steps share. `space` is that of the panel's times."""

    panel: Panel
    space: SearchSpace
    options: Options
    runner: Runner

    def count(
        self, states: list[ModelState], alpha: float, max_signals: int
    ) -> list[Count]:
        """Add terms to all the model states for as long as the pooled test rejects."""
        terms, outcomes = dict[Shared, float](), list[CycleTest]()
        counts, reason = {self.options.least_pvalue: 0}, "not_significant"
        while True:
            outcome, best = self._test(states, list(terms), len(outcomes))
            outcomes.append(outcome)
            if outcome.obstacle or outcome.pvalue > alpha:
                reason = outcome.obstacle or reason
                break
            grown = self._with(terms, best, outcome.pvalue)
            n_cycles = sum(isinstance(term, Candidate) for term in grown)
            if n_cycles > max_signals or len(outcomes) > max_signals + MAX_ROUNDS:
                reason = "max_signals"
                break
            states, terms = self._fitted(states, grown)
            counts[max(outcome.pvalue, *counts)] = n_cycles
        # A series may have terms of its own, if no table of noise would show them.
        bar = _CLEAR + np.log(len(states))
        own = partial(_with_own_terms, bar, max_signals, self.options.least_pvalue)
        states = self.runner.map_columns(own, states)
        for term in terms:
            if isinstance(term, Candidate):
                states = _shrunk(states, term)
        return [Count(state, reason, outcomes, counts) for state in states]

    def _test(
        self, states: list[ModelState], known: list[Shared], number: int
    ) -> tuple[CycleTest, Shared]:
        """Return the test, and the term that scores highest."""
        fits, options = [state.fit for state in states], self.options
        values = [
            np.zeros(len(fit.values)) if fit.is_exact else fit.values_to_permute
            for fit in fits
        ]
        pool = self.panel.pool(values, [fit.residual for fit in fits])
        if not pool.table.any():
            return CycleTest(obstacle="exact_fit"), ""
        scores = _PooledScores(pool, self.space, known)
        blocks = [self.space.harmonics(c) for c in known if isinstance(c, Candidate)]
        scan, lines = scores.scan, [block.frequencies for block in blocks]
        powers = pool.powers(scan.spectrum, np.concatenate([[], *lines]))
        # What was fitted took its share of the noise, so the rest looks too strong.
        freedom = float(np.mean([fit.n_free / fit.noise_model.n_free for fit in fits]))
        by_period = scan.scores(freedom * powers[:, None])[:, 0]
        for block in blocks:
            by_period[scan.repeats(block)] = -np.inf
        rows = np.arange(float(len(pool.table)))[:, None]
        by_kind = scores.of_effects(rows, freedom)[:, 0]
        observed = float(np.append(by_period, by_kind).max())
        if not np.isfinite(observed):
            return CycleTest(obstacle="degrees_of_freedom"), ""
        null, is_clear = Null.unreached(options.n_permutations), observed >= _CLEAR
        if not (is_clear and pool.is_beyond_shuffles(powers, options)):
            null = pool.null(
                scores, scan.length, observed, options, self.runner, number
            )
        evidence = Evidence.from_test(scan.periods, by_period, fits[0])
        outcome = CycleTest(null, evidence).at(options)
        if observed > by_period.max():
            return outcome, scores.kinds[by_kind.argmax()]
        return outcome, self._cycle_of(scan.top_candidate(by_period), scores, powers)

    def _cycle_of(
        self, top: Candidate, scores: _PooledScores, powers: Array
    ) -> Candidate:
        """Take a line on a likely period's harmonic for that period, the shortest."""
        prior = self.space.prior
        above = (
            c
            for c in filter(prior.is_likely, prior.listed_above(top))
            if prior.calendar_name(c) or _has_other_lines(c, top, scores, powers)
        )
        return prior.variants(min(above, key=lambda c: c.period, default=top))[0]

    def _with(
        self, terms: dict[Shared, float], new: Shared, pvalue: float
    ) -> dict[Shared, float]:
        """Add a term, in place of any cycles that are its harmonics."""
        prior, kept = self.space.prior, dict(terms)
        if isinstance(new, str) or not prior.is_open:
            return kept | {new: pvalue}
        for known in terms:
            if isinstance(known, str):
                continue
            multiple = round(new.period / known.period)
            distance = abs(multiple / new.period - 1 / known.period)
            is_own = prior.calendar_name(known) or (
                known.name and multiple > _MAX_HARMONIC
            )
            if distance * prior.duration < IN_STEP and not is_own:
                pvalue = min(pvalue, kept.pop(known))
        return kept | {new: pvalue}

    def _fitted(
        self, states: list[ModelState], terms: dict[Shared, float]
    ) -> tuple[list[ModelState], dict[Shared, float]]:
        """Fit the terms, and move the last one's period by Gauss-Newton steps."""
        states = self.runner.map_columns(partial(_with_terms, terms), states)
        prior, (*earlier, (new, pvalue)) = self.space.prior, terms.items()
        if isinstance(new, str) or not prior.is_open or prior.calendar_name(new):
            return states, terms
        reach = IN_STEP / prior.duration
        for _ in range(MAX_ROUNDS - 1):
            steps = [newton_step(s.fit, t) for s in states for t in _terms_at(s, new)]
            shifts, errors = np.reshape(steps, (-1, 2)).T
            gradient, information = shifts @ errors**-2, np.sum(errors**-2)
            # In deviance: an exact period moves only if the data object.
            needed = 1.0 if new.is_free else DECISIVE
            if gradient**2 <= needed * information:
                break
            frequency = 1 / new.period + np.clip(gradient / information, -reach, reach)
            new = prior.free(np.clip(1 / frequency, prior.shortest, prior.longest))
            terms = dict([*earlier, (new, pvalue)])
            states = self.runner.map_columns(partial(_with_terms, terms), states)
        return states, terms


def _has_other_lines(
    whole: Candidate, part: Candidate, scores: _PooledScores, powers: Array
) -> bool:
    """Tell whether a period has power at harmonics which a shorter one lacks."""
    frequencies = scores.scan.spectrum.frequencies
    numbers = np.arange(1, int(whole.period * frequencies[-1] + 1e-6) + 1)
    numbers = numbers[numbers % round(whole.period / part.period) > 0][:8]
    excess = np.sum(np.interp(numbers / whole.period, frequencies, powers) - 1)
    return bool(excess > np.sqrt(DECISIVE * len(numbers) / scores.pool.n_independent))


def _terms_at(state: ModelState, cycle: Candidate) -> list[Term[Harmonics]]:
    terms = state.fit.terms_of(Harmonics)
    return [term for term in terms if term.block.candidate.period == cycle.period]


def _with_terms(
    terms: dict[Shared, float], state: ModelState, runner: Runner
) -> ModelState:
    """Fit a series afresh, with those of the terms that its times can show."""
    space, blocks = state.scaled.space, dict[Block, float]()
    for term, pvalue in terms.items():
        if isinstance(term, str):
            blocks |= {
                effect: pvalue for effect in space.effects if effect.kind == term
            }
        elif term.period <= space.prior.duration:
            blocks[space.harmonics(replace(term, is_free=False))] = pvalue
    state = replace(
        state, selected=tuple(SelectedTerm(p, 0.0) for p in blocks.values())
    )
    return refitted(state, list(blocks), state.fit.noise_model)


def _with_own_terms(
    bar: float, max_signals: int, pvalue: float, state: ModelState, runner: Runner
) -> ModelState:
    """Add the terms of one series that score over `bar`, with no shuffles."""
    state, workings = with_breaks(state)
    for _ in range(max_signals):
        fit = state.fit
        if fit.is_exact or statistic_under(state, fit.noise_model).observed < _NOTABLE:
            break
        scores = workings.scores or score(state)
        if statistic_to_test(state, scores).observed < bar:
            break
        grown = with_term(state, workings.proposal or propose(state, scores), pvalue)
        if grown.n_cycles > max_signals:
            break
        state, workings = with_breaks(grown)
    state = finished(state)
    if state.fit.terms_of(Change) and state.scaled.space.freedoms.evolving is not True:
        terms = [t for t in state.fit.terms if not isinstance(t.block, Change)]
        steady = shrink(replace(state.fit, terms=terms))
        if steady.deviance < state.fit.deviance + DECISIVE:
            return replace(state, fit=steady)
    return state


def _shrunk(states: list[ModelState], cycle: Candidate) -> list[ModelState]:
    """Shrink each series' harmonics, in units of its noise, toward the others'."""
    terms = {
        j: term for j, state in enumerate(states) for term in _terms_at(state, cycle)
    }
    if len(terms) < _MIN_POOLED:
        return states
    shape = len(terms), max(len(term.block.numbers) for term in terms.values())
    estimates, units = np.zeros(shape, complex), np.ones(shape, complex)
    variances = np.full(shape, 1e6)  # Of a harmonic that a series cannot show.
    for row, (j, term) in enumerate(terms.items()):
        fit, block, own = states[j].fit, term.block, slice(len(term.block.numbers))
        precisions = block.precisions(fit.noise_model)
        unshrunk = (term.coefficients + block.sums(fit.gradient) / precisions)[0]
        units[row, own] = np.sqrt(fit.variance) * np.exp(
            2j * np.pi * block.numbers * block.origin
        )
        estimates[row, own] = unshrunk * block.is_own / units[row, own]
        variances[row, own] = block.excess_noise(fit) / precisions
    states, shrunk = list(states), shrunk_together(estimates, variances) * units
    for means, (j, term) in zip(shrunk, terms.items(), strict=True):
        fit, is_own = states[j].fit, term.block.is_own
        moved = replace(term, coefficients=means[None, : len(is_own)] * is_own)
        fit = replace(fit, terms=[moved if t is term else t for t in fit.terms])
        states[j] = replace(states[j], fit=fit)
    return states
