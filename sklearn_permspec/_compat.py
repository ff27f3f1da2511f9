"""Migrations of the estimators and results that earlier releases pickled.

A state goes through two steps: from any of formats 1 to 4 to format 5, and from there
to format 6. Each only adds what is missing and renames what has moved. What is added is
what the old code did, so that a stored object gives the results that it gave.

Results before format 6, and estimators that were never fitted, carry no version. They
take both steps, which leave alone whatever they already hold.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np

from ._base.history import History
from ._base.tables import path_of_tests, plain, stacked
from ._compose.target import Target
from ._cycles.fitted.model import CycleModel, break_table, episode_table
from ._cycles.fitted.season import Season, amplitudes_and_peaks
from ._noise.level import Level, tried_horizons
from ._noise.trend import with_trend
from ._noise.variance import VarianceModel
from ._sinusoids.model import SinusoidModel
from ._utils.digest import Digest
from ._utils.numerics import magnitude
from ._utils.storage import FORMAT_VERSION

State = dict[str, Any]
Migration = Callable[[State], State]

# The modules by which formats 1 to 3 name their classes.
_MOVED = {
    "_cycle_features": "_cycles.features",
    "_cycle_remover": "_cycles.remover",
    "_cycle_result": "_cycles.result",
    "_per_group": "_compose.per_group",
    "_remover": "_sinusoids.remover",
    "_result": "_spectrum.result",
    "_selector": "_spectrum.selector",
}
# The keys of fitted state that format 5 renamed.
_RENAMED = {
    "agenda": "regressors",
    "clock": "phase_model",
    "closed_slots": "closed_steps",
    "gauges": "anomaly_scales",
    "spread": "variance_model",
    "swing": "amplitude",
    "whole_slots": "whole_steps",
}


# Formats 1 to 4 bound a forecast by the kind of values that its target had.
_BOUNDS = {"counts": (0, np.inf), "shares": (0, 1), "yes or no": (0, 1)}


def alias_old_modules() -> None:
    """Let each old name stand for the module that it became."""
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)


def migrated(owner: object, state: State) -> State:
    """Return the state of an estimator or a result, in today's format."""
    version = state.get("_format_version", 0)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was saved by a later sklearn-permspec. "
            "Upgrade the package to load it."
        )
    if "_series_names" in state:
        state.setdefault("_passed", [])
    for target, migrations in _MIGRATIONS.items():
        for kind in type(owner).__mro__:
            if version < target and kind.__name__ in migrations:
                state = migrations[kind.__name__](state)
    if version:
        state["_format_version"] = FORMAT_VERSION
    return state


def _renamed(fields: State) -> State:
    return {_RENAMED.get(key, key): value for key, value in fields.items()}


def _digest_rows(fitted: State, model_of: Callable[[State], Any] | None = None) -> None:
    """Replace the training rows, which formats 1 to 4 stored, by their digests."""
    rows = fitted.pop("first_rows")
    fitted["digests"] = [vars(Digest.of(rows))] * 2
    if model_of is not None:
        model = model_of(fitted)
        left = model.remove(rows, model.placement.timeline.timestamps[: len(rows)])
        fitted["digests"][1] = vars(Digest.of(left))


def _selector(state: State) -> State:
    added: State = {"periods": None, "covariates": None}
    if "results_" in state:
        added["_stopped_above"] = state["alpha"] if state["early_stopping"] else None
        added["noise_"] = np.full(len(state["results_"]), state["noise"], object)
    return added | state


def _sinusoid_remover(state: State) -> State:
    added: State = {"memory": None, "covariates": None, "shared": False}
    if "_state" in state:
        added["alpha_path_"] = [path_of_tests(p[:-1]) for p in state["pvalues_"]]
        added["noise_"] = np.full(len(state["pvalues_"]), state["noise"], object)
        for curve in state["_state"]["curves"]:
            curve["doubts"] = 0 * curve["frequency"]  # Nothing faded.
        _digest_rows(state["_state"], SinusoidModel)
    return added | state


def _season(season: State) -> State:
    cycles = [_renamed({"clock": None} | cycle) for cycle in season["cycles"]]
    added: State = {"effects": [], "responses": [], "agenda": {}}
    return _renamed(added | season | {"cycles": cycles})


def _cycle_remover(state: State) -> State:
    added: State = {"calendar_effects": True, "wandering": False, "shared": False}
    state = added | dict.fromkeys(("holidays", "memory", "covariates")) | state
    if "_state" not in state:
        return state
    seasons = list(map(_season, state["_state"]["seasons"]))
    added = {"holiday_span": None, "gauges": [None] * len(seasons), "looks_ahead": True}
    fitted = state["_state"] = _renamed(added | state["_state"] | {"seasons": seasons})
    fitted["anomaly_scales"] = [s and _renamed(s) for s in fitted["anomaly_scales"]]
    _digest_rows(state["_state"], CycleModel)
    model, names = CycleModel(state["_state"]), state["_series_names"]
    clock = model.placement.timeline.clock
    state["episodes_"] = stacked(
        names, [episode_table(s, clock) for s in model.seasons]
    )
    if "coherence" in state["signals_"]:
        state["signals_"] |= amplitudes_and_peaks([*chain(*state["shapes_"])])
        return state
    added = {
        "untested_": [[] for _ in seasons],
        # The order of discovery was not stored. The strongest is usually first.
        "alpha_path_": [path_of_tests(np.sort(p[:-1])) for p in state["pvalues_"]],
    }
    return (
        added
        | state
        | {
            "signals_": stacked(names, [s.table() for s in model.seasons]),
            "shapes_": [s.shapes() for s in model.seasons],
            "effects_": stacked(names, [s.effect_table() for s in model.seasons]),
            "breaks_": stacked(names, [break_table(s, clock) for s in model.seasons]),
        }
    )


def _features(state: State) -> State:
    if fitted := state.get("_state"):
        fitted.setdefault("holiday_span", None)
        fitted["season"] = _season(fitted["season"])
        _digest_rows(fitted)
        season = Season.from_state(fitted["season"])
        state |= {"signals_": season.table(), "effects_": season.effect_table()}
    return {"calendar_effects": False, "holidays": None} | state


def _regressor(state: State) -> State:
    added: State = {"level": True}  # It acts from a new fit.
    if "regressor_" in state:
        added |= {"_target": vars(Target()), "_covariates": {}}
        added["_second_remover"] = None
        if state["_state"]:
            _digest_rows(state["_state"])
        seasons = state["remover_"]._state.get("seasons", [{}])
        bounds = _BOUNDS.get(seasons[0].get("support"), Target.bounds)
        state["_target"] = (added | state)["_target"] | {"bounds": bounds}
    return added | state


def _cycle_result(old: State) -> State:
    if "components" not in old:
        old |= _result_fields_of_format_3(old)
    if "anomaly_scores" not in old:
        old |= _result_fields_of_format_4(old)
    if "episodes" in old:
        return old
    seen, count = np.sort(old["times"][~np.isnan(old["series"])]), len(old["periods"])
    ends = {"start": seen[:1].repeat(count), "end": seen[-1:].repeat(count)}
    amplitudes, peaks = amplitudes_and_peaks(old["shapes"]).values()
    episodes = {"period": old["periods"]} | ends
    return old | {"episodes": episodes, "amplitudes": amplitudes, "peaks": peaks}


def _result_fields_of_format_3(old: State) -> State:
    """Format 2 knew its cycles only all together."""
    is_factor, count = old["model"] == "multiplicative", len(old["periods"])
    series, adjusted, none = old["series"], old["adjusted"], old["times"][:0]
    with np.errstate(invalid="ignore"):
        cycles = series / adjusted if is_factor else series - adjusted
    name = (old["calendars"][0] or f"{old['periods'][0]:g}") if count == 1 else "cycles"
    parts = {name: np.nan_to_num(cycles, nan=is_factor)} if count else {}
    times = (old["times"] - old["times"][0]).astype(np.float64)
    return {
        "varies_with": [None] * count,
        "aliases": [[] for _ in range(count)],
        "untested": [],
        "effects": Season.empty(is_multiplicative=False).effect_table(),
        "breaks": {"start": none, "end": none, "size": np.empty(0)},
        "components": with_trend(
            parts, series, times, is_factor, [], np.ptp(times) / 12
        ),
        "errors": None,
        "name": None,
    }


def _result_fields_of_format_4(old: State) -> State:
    """Format 3 kept no standard errors, and no phases."""
    left = old["components"]["remainder"] - (old["model"] == "multiplicative")
    scores = np.full(len(left), np.nan)
    if (is_known := ~np.isnan(left)).any():
        known = left[is_known] / magnitude(left[is_known])
        sizes = VarianceModel.fit(known, 0 * known, 0 * known, 1).sizes(known, known)
        scores[is_known] = known / sizes
    return {
        "coherences": np.full(len(old["periods"]), np.inf),
        "period_stderrs": np.array([0.0 if c else np.nan for c in old["calendars"]]),
        "turns": [old["times"][:0] for _ in old["periods"]],
        "anomaly_scores": scores,
        "effects": {"stderr": np.nan * old["effects"]["size"]} | old["effects"],
        "shapes": [
            dict.fromkeys(("lower", "upper"), np.nan * s["phases"])
            | {"coherence": np.inf}
            | s
            for s in old["shapes"]
        ],
    }


def _last_time(fitted: State) -> float:
    timeline = fitted["timeline"]
    return max(timeline.get("latest", 0.0), float(timeline["times"].max()))


def _anomaly_scale_6(old: State) -> State:
    """Make the frozen level the anchor, from which `partial_fit` starts a filter."""
    anchor = {
        "time": old["last_time"],
        "levels": old["last_levels"],
        "sizes": old["last_sizes"],
        "lags": np.array(old.get("lags", [0.0])),
        "doubts": np.array(old.get("doubts", [0.0])),
    }
    corrections = np.zeros(len(old["variance_model"]["by_place"]) + 1)
    kept = {key: old[key] for key in ("width", "is_by_hour", "variance_model")}
    return kept | {"anchor": anchor, "level": None, "corrections": corrections}


def _cycle_remover_6(state: State) -> State:
    if "_state" not in state:
        return state
    fitted = state["_state"]
    scales = fitted["anomaly_scales"]
    # Which rows were seen is not known, but for each column's last.
    ends = [s["last_time"] if s else _last_time(fitted) for s in scales]
    fitted["histories"] = [plain(History.until(end)) for end in ends]
    fitted["anomaly_scales"] = [_anomaly_scale_6(s) if s else None for s in scales]
    state["signals_"]["model"] = np.repeat(state["models_"], state["n_signals_"])
    return state


def _features_6(state: State) -> State:
    if fitted := state.get("_state"):
        table = Season.from_state(fitted["season"]).table()
        state["signals_"]["model"] = table["model"]
    return state


def _level_6(old: State, fitted: State) -> Level:
    """Format 5 holds the filter's sums and weights, and format 4 only its forecast."""
    if old.get("sums") is None:
        latest, times = _last_time(fitted), fitted["timeline"]["times"]
        step = float(np.median(np.diff(np.unique(times))))
        mean, spread = (
            float(np.interp(latest + step, old["times"], old[key]))
            for key in ("means", "spreads")
        )
        return Level.flat(latest, step, len(times), mean, spread)
    length = round(old["reaches"][-1] / 2)  # The damped trend's whole reach.
    count = len(tried_horizons(length))
    logs = np.log(np.maximum(old["weights"][:count], np.finfo(np.float64).tiny))
    spreads = old["spreads"][-len(old["horizons"]) :][:count]
    return Level.of(
        latest=old["latest"],
        step=old["step"],
        unit=old["unit"],
        length=length,
        sums=old["sums"],
        log_weights=logs - logs.max(axis=1, keepdims=True),
        variances=(spreads / old["unit"]) ** 2,
    )


def _regressor_6(state: State) -> State:
    """Keep the stored forecast as the path, until `partial_fit` makes the next."""
    if "regressor_" not in state:
        return state
    fitted, target = state["remover_"]._state, state["_target"]
    latest = _last_time(fitted)
    if old := target["level"]:
        level = _level_6(old, fitted)
        path = old["times"], old["means"], old["spreads"]
        state["_target"] = target | {"level": plain(level), "path": path}
        latest = level.latest
    return state | {"_history": plain(History.until(latest))}


_TO_FORMAT_5: dict[str, Migration] = {
    "PermutationSpectrumTest": _selector,
    "IterativeSinusoidRemover": _sinusoid_remover,
    "IterativeCycleRemover": _cycle_remover,
    "CycleFeatures": _features,
    "CycleAdjustedRegressor": _regressor,
    "CycleResult": _cycle_result,
    "SpectrumTestResult": lambda state: {"noise": "unknown", "n_series": 1} | state,
}
_TO_FORMAT_6: dict[str, Migration] = {
    "IterativeCycleRemover": _cycle_remover_6,
    "CycleFeatures": _features_6,
    "CycleAdjustedRegressor": _regressor_6,
    "IterativeSinusoidRemover": lambda state: {"periods": None} | state,
}
_MIGRATIONS = {5: _TO_FORMAT_5, 6: _TO_FORMAT_6}
