"""Other ways to draw the same null distribution, each written to be fast."""

from concurrent.futures import ThreadPoolExecutor

import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from scipy import fft, stats

ASTROPY_METHODS = ("fast", "cython")


def scipy_test(x, n_draws, batch_elements, dtype):
    # Centring and scaling commute with shuffling, so they are done only once.
    values = ((x - x.mean()) / x.std()).astype(dtype)
    return stats.permutation_test(
        (values,),
        lambda series, axis: np.abs(fft.rfft(series, axis=axis)).max(axis=axis),
        permutation_type="pairings",
        vectorized=True,
        n_resamples=n_draws,
        batch=max(4, batch_elements // len(x)),
        alternative="greater",
        rng=np.random.default_rng(0),
    )


def numpy_loop(x, n_draws):
    rng, values = np.random.default_rng(0), x - x.mean()
    return [np.abs(np.fft.rfft(rng.permutation(values))).max() for _ in range(n_draws)]


def fft_alone(n, n_draws):
    """Transform as many series in single precision, and do nothing else."""
    width = max(8, 2**16 // n // 4 * 4)
    block = np.random.default_rng(0).standard_normal((width, n), dtype=np.float32)
    for _ in range(round(n_draws / width)):
        fft.rfft(block)


def fft_on_two_threads(n, n_draws):
    """Show what a second core is worth on this machine."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(fft_alone, (n, n), (n_draws // 2,) * 2))


def astropy_bootstrap(times, x, frequencies, n_draws, method):
    """Run the loop of Astropy's bootstrap, which offers no choice of grid or method."""
    rng = np.random.default_rng(0)
    return [
        LombScargle(times, x[rng.integers(0, len(x), len(x))], fit_mean=False)
        .power(frequencies, method=method, assume_regular_frequency=True)
        .max()
        for _ in range(n_draws)
    ]


def nifty_batches(times, x, frequencies, n_draws, batch, dtype):
    rng = np.random.default_rng(0)
    block = np.tile((x - x.mean()).astype(dtype), (batch, 1))
    for _ in range(n_draws // batch):
        nifty_ls.lombscargle(
            times.astype(dtype),
            rng.permuted(block, axis=1),
            fmin=frequencies[0],
            fmax=frequencies[-1],
            Nf=len(frequencies),
            fit_mean=False,
            center_data=False,
            nthreads=1,
            finufft_kwargs={"eps": 1e-3},
        ).power.max(axis=1)
