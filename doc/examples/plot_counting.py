"""
Counting signals
================

The tallest peak hides the others. Removing each in turn reveals a sinusoid thirty times
weaker than the first.
"""

import tempfile
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.base import clone

from sklearn_permspec import (
    IterativeSinusoidRemover,
    SinusoidRemovalDisplay,
    make_sinusoids,
    permutation_spectrum_test,
)

X = make_sinusoids(
    240, periods=[31.7, 12.3, 4.4], amplitudes=[30, 5, 1], random_state=0
)
remover = IterativeSinusoidRemover(random_state=0).fit(X)
columns = ["period", "amplitude", "amplitude_stderr", "pvalue"]
print(pd.DataFrame(remover.signals_)[columns].round(3))
SinusoidRemovalDisplay.from_estimator(remover, X)

# %%
# The count at each smaller alpha comes with the same fit.
print(pd.DataFrame(remover.alpha_path_[0]))

# %%
# With ``memory``, fits that stop after fewer signals reuse the steps of a longer one.
with tempfile.TemporaryDirectory() as folder:
    for count in (3, 2, 1):
        partial = clone(remover).set_params(max_signals=count, memory=folder)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It says that more signals remain.
            print(count, f"leave a spread of {partial.fit_transform(X).std():.2f}")

# %%
# The tallest peak that is left falls short of the threshold.
permutation_spectrum_test(remover.transform(X)[:, 0], random_state=0).plot()
plt.show()
