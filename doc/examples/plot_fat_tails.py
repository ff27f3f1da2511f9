"""
Fat tails, against Fisher's test
================================

Outliers flatten the spectrum. Fisher's test, which assumes normal noise, then rejects
too seldom. The permutation test keeps its level. Pulling in the huge values, as the
default does, wins back most of the power, and ranks the rest.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_permspec import PermutationSpectrumTest, fisher_g_test, make_sinusoids

amplitudes = np.linspace(0, 2, 6)
common = {"n_permutations": 999, "random_state": 0}
tests = {
    "The paper's test": PermutationSpectrumTest(noise="exchangeable", **common),
    "The default": PermutationSpectrumTest(**common),
    "Ranks": PermutationSpectrumTest(statistic="rank", **common),
}
power = {name: [] for name in ["Fisher", *tests]}
for seed, amplitude in enumerate(amplitudes):
    X = make_sinusoids(
        120,
        300,
        periods=[9.7],
        amplitudes=amplitude,
        degrees_of_freedom=2,
        random_state=seed,
    )
    power["Fisher"].append(np.mean([fisher_g_test(x).pvalue <= 0.05 for x in X.T]))
    for name, test in tests.items():
        power[name].append(test.fit(X).get_support().mean())

_, ax = plt.subplots(layout="constrained")
for name, rates in power.items():
    ax.plot(amplitudes, rates, "o-", label=name)
ax.axhline(0.05, color="0.3", ls="--", lw=1, label="alpha")
ax.set(xlabel="Amplitude, in t(2) noise", ylabel="Share of 300 series rejected")
ax.legend()
plt.show()
