"""
Red noise in a real series
==========================

Pacific sea temperature (NOAA, as shipped with statsmodels) has a yearly cycle, and
wanders from year to year. The default null takes the wandering for sinusoids.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import elnino

from sklearn_permspec import IterativeSinusoidRemover, SinusoidRemovalDisplay

by_year = elnino.load_pandas().data.set_index("YEAR")
months = pd.period_range("1950-01", periods=by_year.size, freq="M")
frame = pd.DataFrame({"Temperature (°C)": by_year.to_numpy().ravel()}, months)

with warnings.catch_warnings(record=True) as caught:
    plain = IterativeSinusoidRemover(random_state=0).fit(frame)
print(plain.n_signals_[0], "sinusoids")
for warning in caught:
    print(warning.message)

# %%
# With a background that may wander, only the year and its harmonics remain.
remover = IterativeSinusoidRemover(noise="ar", oversample=4, random_state=0).fit(frame)
SinusoidRemovalDisplay.from_estimator(remover, frame)
plt.show()
