"""The exact null distribution of Fisher's g."""

import math
from decimal import Decimal, localcontext


def fisher_pvalue(g: float, m: int) -> float:
    """Return the chance that the largest of m exponential shares is at least g."""
    if m == 1:
        return 1.0
    if g >= 1:
        return 0.0
    # The shares are negatively associated, so 1 - p is below exp(-expected).
    expected = m * math.exp((m - 1) * math.log1p(-g))
    if expected > 40:
        return 1.0
    with localcontext() as context:
        # The alternating terms reach exp(expected), which cancels up to 18 digits.
        context.prec = 60
        total = Decimal(0)
        for j in range(1, m + 1):
            remainder = 1 - j * Decimal(g)
            if remainder <= 0:
                break
            term = math.comb(m, j) * remainder ** (m - 1)
            total += term if j % 2 else -term
            if j > expected and term <= abs(total) * Decimal("1e-20"):
                break
        return min(float(total), 1.0)
