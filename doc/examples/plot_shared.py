"""
Two tones that no single trial shows
====================================

Forty trials hold the same two faint tones, each trial in its own phase.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_permspec import permutation_spectrum_test

rng = np.random.default_rng(0)
turns = np.arange(150)[:, None, None] / [12.5, 5] + rng.random((40, 2))
X = rng.normal(0.25 * np.sin(2 * np.pi * turns).sum(axis=2))

permutation_spectrum_test(X[:, 0], random_state=0).plot()
permutation_spectrum_test(X, shared=True, random_state=0).plot()
plt.show()
