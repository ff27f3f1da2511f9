"""Which frequencies a band holds."""

import math

from ..sampling import Sampling

MAX_GRID_SIZE = 10**8  # A budget, in frequencies.

# A bound: keeps a frequency that lies on the edge of the band but for rounding.
_EDGE_SLACK = 1e-9


def grid_range(band: tuple[float, float], oversample: float) -> range:
    """Return the whole numbers k for which k / oversample lies in the band."""
    lowest, highest = band
    first = max(1, math.ceil(lowest * oversample * (1 - _EDGE_SLACK)))
    return range(first, math.floor(highest * oversample * (1 + _EDGE_SLACK)) + 1)


def grid_size(sampling: Sampling, band: tuple[float, float], oversample: int) -> float:
    """Return the number of grid frequencies of either sign, in the band or below."""
    return oversample * (
        2 * band[1] if sampling.grid_index is None else sampling.n_steps
    )
