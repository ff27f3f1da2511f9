"""Find, count and remove periodic signals with the permutation-spectrum test."""

from ._compat import alias_old_modules
from ._compose.per_group import PerGroup
from ._compose.regressor import CycleAdjustedRegressor
from ._cycles.features import CycleFeatures
from ._cycles.function import find_cycles
from ._cycles.remover import IterativeCycleRemover
from ._cycles.result import CycleResult
from ._datasets import make_sinusoids
from ._plot.cycles import CycleDisplay
from ._plot.removal import SinusoidRemovalDisplay
from ._plot.spectrum import PermutationSpectrumDisplay
from ._sinusoids.remover import IterativeSinusoidRemover
from ._spectrum.functions import (
    fisher_g_test,
    permutation_spectrum_test,
    scaled_intensity,
)
from ._spectrum.result import FisherTestResult, SpectrumTestResult
from ._spectrum.selector import PermutationSpectrumTest

alias_old_modules()

__version__ = "0.2.0"

__all__ = [
    "CycleAdjustedRegressor",
    "CycleDisplay",
    "CycleFeatures",
    "CycleResult",
    "FisherTestResult",
    "IterativeCycleRemover",
    "IterativeSinusoidRemover",
    "PerGroup",
    "PermutationSpectrumDisplay",
    "PermutationSpectrumTest",
    "SinusoidRemovalDisplay",
    "SpectrumTestResult",
    "find_cycles",
    "fisher_g_test",
    "make_sinusoids",
    "permutation_spectrum_test",
    "scaled_intensity",
]
