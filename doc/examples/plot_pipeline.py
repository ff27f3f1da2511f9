"""
Detrending in a pipeline
========================

A sensor reads the quantity of interest plus a daily cycle and a drift. Removing both
lets a linear model find the target. The dates in the index keep each fold in phase.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_permspec import IterativeSinusoidRemover

hours = np.arange(1000)
target = np.random.default_rng(0).normal(size=len(hours))
reading = target + 5 * np.sin(2 * np.pi * hours / 24) + 0.01 * hours
dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, unit="h")
X = pd.DataFrame({"sensor": reading}, dates)

models = {
    "Ridge alone": Ridge(),
    "Remover, then Ridge": make_pipeline(
        IterativeSinusoidRemover(random_state=0), Ridge()
    ),
}
_, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    score = cross_val_score(model, X, target, cv=TimeSeriesSplit(3, gap=10)).mean()
    predicted = model.fit(X[:750], target[:750]).predict(X[760:])
    ax.plot(target[760:], predicted, ".")
    ax.set(title=f"{name}: R² = {score:.2f}", xlabel="Held-out target")
axes[0].set_ylabel("Prediction")
plt.show()
