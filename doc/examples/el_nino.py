"""
The periods in a real series
============================

Sixty-one years of monthly sea temperature in the eastern Pacific (NOAA, as shipped with
statsmodels), with the settings that suit most real series.
"""

import pandas as pd
from statsmodels.datasets import elnino

from sklearn_permspec import IterativeSinusoidRemover

by_year = elnino.load_pandas().data.set_index("YEAR")
months = pd.period_range(f"{by_year.index[0]:.0f}-01", periods=by_year.size, freq="M")
frame = pd.DataFrame({"temperature": by_year.to_numpy().ravel()}, months)

remover = IterativeSinusoidRemover(noise="ar", oversample=4, random_state=0).fit(frame)

print(f"Pacific sea temperature, {months[0]} to {months[-1]}")
for signal in pd.DataFrame(remover.signals_).itertuples():
    print(
        f"  period {signal.period:5.2f} months, amplitude {signal.amplitude:.2f} "
        f"+/- {signal.amplitude_stderr:.2f} C, p = {signal.pvalue:.3f}"
    )
print(f"  no further signal (p = {remover.pvalues_[0][-1]:.2f})")
