"""Find, count and remove periodic signals with the permutation-spectrum test."""

from ._cycle_features import CycleFeatures
from ._cycle_function import find_cycles
from ._cycle_remover import IterativeCycleRemover
from ._cycle_result import CycleResult
from ._datasets import make_sinusoids
from ._functions import fisher_g_test, permutation_spectrum_test, scaled_intensity
from ._per_group import PerGroup
from ._plot.cycles import CycleDisplay
from ._plot.removal import SinusoidRemovalDisplay
from ._plot.spectrum import PermutationSpectrumDisplay
from ._remover import IterativeSinusoidRemover
from ._result import FisherTestResult, SpectrumTestResult
from ._selector import PermutationSpectrumTest

__version__ = "0.1.0"

__all__ = [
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
