"""
Grid search over alpha
======================

The remover's own score is the share of the one-step error variance that it takes from
held-out rows, less a charge for each sinusoid. Too small an alpha misses the weak one
in some folds, and too large a one fits noise. With ``memory``, the whole grid costs
little more than its largest alpha.
"""

from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_permspec import IterativeSinusoidRemover, make_sinusoids

# A frame's index tells each fold where its rows lie.
X = pd.DataFrame(
    make_sinusoids(
        400, periods=[23.7, 9.1, 4.3], amplitudes=[2, 1, 0.5], random_state=0
    )
)
alphas = [0.0001, 0.001, 0.01, 0.05, 0.2, 0.5, 0.8]
folds = TimeSeriesSplit(4)
with TemporaryDirectory() as folder:
    remover = IterativeSinusoidRemover(
        n_permutations=9999, memory=folder, random_state=0
    )
    search = GridSearchCV(remover, {"alpha": alphas}, cv=folds).fit(X)
    # One fit gives the count at every smaller alpha.
    [path] = clone(remover).set_params(alpha=alphas[-1]).fit(X).alpha_path_
print(search.best_params_, "gives", search.best_estimator_.n_signals_[0], "sinusoids")

_, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.semilogx(alphas, search.cv_results_["mean_test_score"], "o-")
top.set_ylabel("Held-out score")
bottom.step(path["alpha"], path["n_signals"], "o-", where="post")
bottom.set(xlabel="alpha", ylabel="Sinusoids in all rows", yticks=path["n_signals"])
plt.show()
