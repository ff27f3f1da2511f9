import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

from sklearn_permspec import (
    PermutationSpectrumTest,
    make_sinusoids,
    permutation_spectrum_test,
)
from sklearn_permspec._permutation.engine import PermutationGrid
from sklearn_permspec._utils.parallel import Runner
from tests.helpers import remover

LONG = make_sinusoids(3650, periods=[12.3, 70], amplitudes=[1, 0.07], random_state=0)
MANY = make_sinusoids(100, 24, periods=[12.3], amplitudes=0.6, random_state=0)


def everything(n_jobs):
    common = {"n_jobs": n_jobs, "random_state": 0, "n_permutations": 1999}
    numbers = [permutation_spectrum_test(LONG, **common).null_distribution]
    for X in (LONG, MANY, LONG[np.argsort(LONG[:, 0] % 1e-3)]):
        test = PermutationSpectrumTest(early_stopping=True, **common).fit(X)
        numbers += [result.null_distribution for result in test.results_]
        fitted = remover(alpha=0.01, **common).fit(X)
        numbers += [*fitted.pvalues_, fitted.transform(X).ravel()]
    numbers.append(remover(noise="ar", **common).fit_transform(MANY[:, :12]).ravel())
    return np.concatenate(numbers)


@pytest.fixture(scope="module")
def serial():
    return everything(None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "n_jobs"), [("threading", 2), ("threading", 3), ("loky", 2)]
)
def test_results_are_identical_on_any_backend(serial, backend, n_jobs):
    with parallel_config(backend=backend):
        assert_array_equal(everything(n_jobs), serial)


def _start_counting(dask_worker):
    original = PermutationGrid.draw
    dask_worker.n_draws = 0

    def counted(self, rows):
        draws = original(self, rows)
        dask_worker.n_draws += len(draws.maxima)
        return draws

    PermutationGrid.draw = counted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_dask_workers_do_the_draws_and_give_identical_results(serial):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client, parallel_config(backend="dask"):
        client.run(_start_counting)
        permutation_spectrum_test(LONG, n_permutations=20_000, n_jobs=-1)
        counts = client.run(lambda dask_worker: dask_worker.n_draws).values()
        assert sum(counts) == 20_000
        assert min(counts) > 0
        assert_array_equal(everything(-1), serial)


def test_draws_run_on_threads_by_default(monkeypatch):
    threads, original = set(), PermutationGrid.draw

    def recorded(self, rows):
        threads.add(threading.current_thread())
        return original(self, rows)

    monkeypatch.setattr(PermutationGrid, "draw", recorded)
    permutation_spectrum_test(LONG, n_jobs=2)
    assert threads
    assert threading.current_thread() not in threads


def _blas_threads(series, runner):
    return max(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")


@pytest.mark.slow
def test_blas_has_one_thread_in_a_worker_process():
    with parallel_config("loky", inner_max_num_threads=2):
        assert Runner(2).map_columns(_blas_threads, [0, 1]) == [1, 1]


OVERLAPPING = """
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from threadpoolctl import threadpool_info
from sklearn_permspec._utils.parallel import Runner

def report():
    print({p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"})

def begin(pool):
    began, may_end = Event(), Event()
    work = lambda column, runner: (began.set(), may_end.wait(60))
    fit = pool.submit(Runner().map_columns, work, [0])
    began.wait(60)
    return fit, may_end

report()
with ThreadPoolExecutor(2) as pool:
    fits = [begin(pool), begin(pool)]
    report()
    for fit, may_end in fits:  # The first to begin is the first to end.
        may_end.set()
        fit.result()
report()
"""


@pytest.mark.slow
def test_blas_has_its_threads_back_after_two_fits_that_overlap():
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")
    before, during, after = subprocess.check_output(
        [sys.executable, "-c", OVERLAPPING], env=os.environ | threads, text=True
    ).splitlines()
    if before == "{1}":
        pytest.skip("BLAS has only one thread on this machine.")
    assert (during, after) == ("{1}", before)


@pytest.mark.parametrize("config", [{"prefer": "threads"}, {"require": "sharedmem"}])
def test_columns_stay_in_this_process_if_the_caller_asks_for_threads(config):
    with parallel_config(**config):
        places = Runner(2).map_columns(_process_and_thread, range(4))
        fitted = remover(n_jobs=2).fit(MANY[:, :2])
    assert {process for process, _ in places} == {os.getpid()}
    assert threading.get_ident() not in {thread for _, thread in places}
    assert_array_equal(
        fitted.transform(MANY[:, :2]), remover().fit_transform(MANY[:, :2])
    )


def _process_and_thread(column, runner):
    return os.getpid(), threading.get_ident()


INTERRUPTED = """
import signal, time
from sklearn_permspec import *
signal.signal(signal.SIGINT, signal.default_int_handler)
X = make_sinusoids(5000, {n_columns})
try:
    print("started", flush=True)
    PermutationSpectrumTest(n_permutations=10**7, n_jobs={n_jobs}).fit(X)
except KeyboardInterrupt:
    for _ in range(100):
        before = time.process_time()
        time.sleep(0.2)
        if time.process_time() - before < 0.01:
            print("idle")
            break
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("n_columns", "n_jobs"), [(1, 2), (8, 2)])
def test_ctrl_c_ends_the_run_and_its_threads(n_columns, n_jobs):
    script = INTERRUPTED.format(n_columns=n_columns, n_jobs=n_jobs)
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "idle\n"
        finally:
            process.kill()


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress(capsys, monkeypatch, has_tqdm):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    permutation_spectrum_test(LONG, n_permutations=999)
    assert capsys.readouterr() == ("", "")
    permutation_spectrum_test(LONG, n_permutations=999, verbose=1, n_jobs=2)
    assert ("999/999" if has_tqdm else "999 of 999") in capsys.readouterr().err
    remover(verbose=1).fit(MANY)
    assert ("24/24" if has_tqdm else "columns: 24 of 24") in capsys.readouterr().err
