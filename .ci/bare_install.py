"""Run the main job where only the required packages are installed."""

from importlib.resources import files
from importlib.util import find_spec

import numpy as np

from sklearn_permspec import (
    IterativeSinusoidRemover,
    find_cycles,
    make_sinusoids,
    permutation_spectrum_test,
)

assert not any(map(find_spec, ["pandas", "polars", "matplotlib", "tqdm", "holidays"]))
assert files("sklearn_permspec").joinpath("py.typed").is_file()

X = make_sinusoids(365, periods=[7], amplitudes=3, autocorrelation=0.5, random_state=0)
days = np.datetime64("2020-01-01") + np.arange(365)
remover = IterativeSinusoidRemover(
    alpha=0.001, noise="ar", oversample=4, random_state=0
)
periods = remover.fit(X, times=days).periods_[0].round(1).tolist()
print("Periods:", periods, remover.time_unit_)
assert periods == [7.0]

cycles = find_cycles(X, times=days, alpha=0.001, random_state=0)
print(ascii(cycles))
assert cycles.calendars == ["week"]

message = ""
try:
    permutation_spectrum_test(X, n_permutations=99, verbose=1).plot()
except ImportError as error:
    message = str(error)
print(message)
assert "pip install matplotlib" in message
