"""
The target's seasons as features
================================

Hourly demand has a working day and a quiet weekend. The model is given only the dates.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_permspec import CycleFeatures

dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(24 * 56), unit="h")
is_open = (dates.hour >= 8) & (dates.hour < 18)
demand = np.random.default_rng(0).normal(
    20 + is_open * (4 + 6 * (dates.day_of_week < 5))
)
X = pd.DataFrame({"date": dates})

model = make_pipeline(CycleFeatures(time_column="date", random_state=0), Ridge())
model.fit(X[:-168], demand[:-168])
print("Periods in hours:", model[0].periods_)

_, ax = plt.subplots(figsize=(9, 3), layout="constrained")
ax.plot(dates[-168:], demand[-168:], ".", color="0.6", label="Held-out week")
ax.plot(dates[-168:], model.predict(X[-168:]), label="Prediction")
ax.set_ylabel("Demand")
ax.legend()
plt.show()
