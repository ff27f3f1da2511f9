"""The scoreboard's sections. Each lists jobs, and a job returns figures by row."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from . import (
    alarms,
    any_noise,
    business,
    competition,
    dated,
    defaults,
    episodes,
    forecasts,
    long_records,
    panels,
    science,
    shapes,
    stars,
    timing,
    tones,
)


class Setting(NamedTuple):
    folder: Path | None
    is_quick: bool
    has_peers: bool


class Section(NamedTuple):
    """A quick run takes one job in `thinning`. Timed jobs run one at a time."""

    jobs: Callable
    thinning: int = 1
    needs_folder: bool = True
    is_timed: bool = False


SECTIONS = {
    "defaults": Section(defaults.real_jobs),
    "defaults, simulated": Section(defaults.simulated_jobs, 4, needs_folder=False),
    "any noise": Section(any_noise.real_jobs),
    "any noise, simulated": Section(any_noise.simulated_jobs, 4, needs_folder=False),
    "tones": Section(tones.real_jobs),
    "tones, simulated": Section(tones.simulated_jobs, 4, needs_folder=False),
    "dated": Section(dated.jobs),
    "retail": Section(business.retail_jobs),
    "holidays": Section(business.holiday_jobs),
    "M3": Section(competition.jobs, 5, needs_folder=False),
    "long": Section(long_records.jobs, needs_folder=False),
    "science": Section(science.jobs),
    "known truth": Section(shapes.truth_jobs, 3, needs_folder=False),
    "wandering": Section(shapes.wandering_jobs, 3, needs_folder=False),
    "fields": Section(shapes.field_jobs),
    "pauses": Section(episodes.pause_jobs),
    "no pauses": Section(episodes.unbroken_jobs, 3, needs_folder=False),
    "stars": Section(stars.jobs, 3),
    "tables": Section(forecasts.table_jobs, 3),
    "forecasts": Section(forecasts.monthly_jobs, 10, needs_folder=False),
    "updates": Section(forecasts.update_jobs, 3),
    "shared": Section(panels.real_jobs),
    "shared, simulated": Section(panels.simulated_jobs, 3, needs_folder=False),
    "alarms": Section(alarms.jobs, 5, needs_folder=False),
    "star alarms": Section(stars.alarm_jobs, 5),
    "time": Section(timing.jobs, needs_folder=False, is_timed=True),
}
