"""
The cycles of raw real series
=============================

Three records as statsmodels ships them, with no arguments: carbon dioxide at Mauna Loa,
sea temperature in the eastern Pacific, and the flow of the Nile.
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2, elnino, nile

from sklearn_permspec import find_cycles

by_year = elnino.load_pandas().data.set_index("YEAR")
months = pd.period_range("1950-01", periods=by_year.size, freq="M")
records = {
    "Carbon dioxide": co2.load_pandas().data["co2"],
    "Sea temperature": pd.Series(by_year.to_numpy().ravel(), months),
    "Nile flow": nile.load_pandas().data.set_index("year")["volume"],
}

figure, axes = plt.subplots(1, 3, figsize=(21, 8), layout="constrained")
for ax, (name, series) in zip(axes, records.items(), strict=True):
    cycles = find_cycles(series)
    print(f"{name}: {cycles}")
    cycles.plot(ax, name=name)
figure.savefig("cycles.png")
print("The figure is in cycles.png")
