"""
Red noise in a real series
==========================

Pacific sea temperature (NOAA, as shipped with statsmodels) has a yearly cycle, and
wanders from year to year. The paper's null takes the wandering for sinusoids.
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import elnino

from sklearn_permspec import IterativeSinusoidRemover, SinusoidRemovalDisplay

by_year = elnino.load_pandas().data.set_index("YEAR")
months = pd.period_range("1950-01", periods=by_year.size, freq="M")
frame = pd.DataFrame({"Temperature (°C)": by_year.to_numpy().ravel()}, months)

plain = IterativeSinusoidRemover(noise="exchangeable", max_signals=60, random_state=0)
print(plain.fit(frame).n_signals_[0], "sinusoids")

# %%
# The default sees that the noise is correlated, and leaves the year and its harmonics.
remover = IterativeSinusoidRemover(random_state=0).fit(frame)
print(remover.n_signals_[0], "sinusoids, with noise", remover.noise_[0])
SinusoidRemovalDisplay.from_estimator(remover, frame)
plt.show()
