"""Every measure, in one table, beside a saved run.

Each row averages one figure over records or simulated series. The same ones are used in
every run, so a difference is paired, and a star marks one of over two standard errors.

With no folder, it runs on simulations and installed data. A folder of the records that
doc/measurements.rst lists adds the rest.
"""

import argparse
import json
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from measures import SECTIONS, Setting
from threadpoolctl import threadpool_limits

SAVED = Path(__file__).with_name("scoreboard.json")


def run_job(job):
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "", RuntimeWarning, "sklearn_permspec")
        return job()


def run_section(section, setting, n_jobs):
    """Return each row's figure for each job, by the job's number."""
    jobs = dict(enumerate(section.jobs(setting)))
    if setting.is_quick:
        jobs = {k: job for k, job in jobs.items() if k % section.thinning == 0}
    results = Parallel(1 if section.is_timed else n_jobs)(
        map(delayed(run_job), jobs.values())
    )
    rows = defaultdict(dict)
    for number, result in zip(jobs, results, strict=True):
        for name, value in result.items():
            rows[name][str(number)] = float(f"{value:.5g}")
    return rows


def average(name, values):
    """Average along the last axis, in the way that the row's name says."""
    if name.endswith("(geometric)"):
        return np.exp(np.log(values).mean(axis=-1))
    if name.endswith("(worst)"):
        return np.max(values, axis=-1)
    return (np.median if name.endswith("(median)") else np.mean)(values, axis=-1)


def compared(name, now, before):
    """Describe the change on the jobs that both runs had, with a bootstrap's error."""
    pairs = np.array([(now[k], before[k]) for k in now if k in before]).T
    if not pairs.size:
        return ""
    draws = np.random.default_rng(0).integers(pairs.shape[1], size=(500, len(pairs.T)))
    new, old = average(name, pairs)
    error = np.std(np.subtract(*average(name, pairs[:, draws])))
    star = "*" * bool(abs(new - old) > max(2 * error, 5e-4))
    return f"{old:9.3f} {new - old:+8.3f} {error:7.3f} {star}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", choices=SECTIONS, nargs="+", default=list(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="a sample, and no timing")
    parser.add_argument("--peers", action="store_true", help="measure the peers too")
    parser.add_argument("--against", type=Path, default=SAVED, help="a saved run")
    parser.add_argument("--save", type=Path, help="put this run's rows in a file")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    setting = Setting(given.folder, given.quick, given.peers)
    before = read(given.against)
    print(f"{'':62}{'n':>5} {'now':>8} {'saved':>9} {'change':>8} {'error':>7}")
    for title in given.only:
        section = SECTIONS[title]
        if (section.needs_folder and not given.folder) or (
            section.is_timed and given.quick
        ):
            continue
        rows = run_section(section, setting, given.jobs)
        rows = {f"{title}: {name}": row for name, row in rows.items()}
        for name, row in rows.items():
            figure = average(name, list(row.values()))
            change = compared(name, row, before.get(name, {}))
            print(f"{name:62}{len(row):5} {figure:8.3f} {change}", flush=True)
        if given.save:
            write(given.save, read(given.save) | rows)


def read(path):
    rows = json.loads(path.read_text()) if path.exists() else {}
    return {
        name: dict(zip(map(str, jobs), figures, strict=True))
        for name, (jobs, figures) in rows.items()
    }


def write(path, rows):
    def line(name, row):
        figures = [int(x) if x % 1 == 0 else x for x in row.values()]
        text = json.dumps([list(map(int, row)), figures], separators=",:")
        return f"{json.dumps(name)}:{text}"

    path.write_text("{\n" + ",\n".join(line(*row) for row in rows.items()) + "\n}\n")


if __name__ == "__main__":
    main()
