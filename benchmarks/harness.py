"""Timing in fresh processes, common arguments, and tables for the manual."""

import argparse
import csv
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import mne_sparse_inverse as msi

from .recordings import auditory_average, sample_head


class Cost(NamedTuple):
    """The best time of a call in seconds, and its process's peak memory in GB."""

    seconds: float
    memory: float
    result: object = None


def arguments(description, needs_data=False, **counts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data", help="the folder of real recordings; default: simulate"
    )
    parser.add_argument("--out", type=Path, help="a folder for tables and figures")
    for name, default in counts.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=default)
    if counts:
        # Tuning used seeds below 1000.
        parser.add_argument("--seed", type=int, default=1000, help="the first seed")
    mne.set_log_level("error")
    options = parser.parse_args()
    if needs_data and not options.data:
        parser.error("these studies need the real recordings: pass --data")
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    return options


def measure(setup, *args, threads=None, repeat=1):
    """Time ``setup(*args)()`` in a new process; ``setup`` itself is not timed."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_measure, setup, args, threads, repeat).result()


def in_turns(*measurements, count=3):
    """Return each measurement's best cost; taking turns evens out a drifting speed."""
    turns = [[each() for each in measurements] for _ in range(count)]
    return [min(costs, key=lambda cost: cost.seconds) for costs in zip(*turns)]


def best_threads(setup, *args, **options):
    """Return the peer's better thread setting, and its cost with that."""
    costs = {
        n: measure(setup, *args, threads=n, **options) for n in {1, os.cpu_count()}
    }
    return min(costs.items(), key=lambda item: item[1].seconds)


def _measure(setup, args, threads, repeat):
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    call, seconds = setup(*args), []
    with threadpool_limits(threads):
        for _ in range(repeat):
            start = time.perf_counter()
            result = call()
            seconds.append(time.perf_counter() - start)
            result = result if isinstance(result, int | float) else None
    for worker in multiprocessing.active_children():
        worker.terminate()  # joblib's idle workers would keep this process alive
    return Cost(min(seconds), _peak_memory(), result)


def _peak_memory():
    # On Linux, ru_maxrss would inherit the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def auditory(data, tmin, tmax):
    """Return the auditory average on oct6, or a simulation of the same size."""
    if data:
        head = sample_head(data)
        return auditory_average(data).crop(tmin, tmax), head.forward, head.noise_cov
    head = msi.simulation.template_head("meg+eeg", "oct6")
    n_times = round(600.6 * (tmax - tmin)) + 1
    simulation = msi.simulation.simulate_transients(head, snr=0.15, n_times=n_times)
    return simulation.evoked, head.forward, head.noise_cov


def thinned(forward, step):
    """Return a forward with one source in ``step``."""
    if step == 1:
        return forward
    kept = [space["vertno"][::step] for space in forward["src"]]
    marks = mne.SourceEstimate(np.ones((sum(map(len, kept)), 1)), kept, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, marks)


def heads(data, sensors, *spacings):
    """Return heads with one type of sensor: the real one if given, or the template."""
    for spacing in spacings:
        head = (
            sample_head(data, spacing)
            if data
            else msi.simulation.template_head("meg", spacing)
        )
        info = mne.pick_info(head.info, mne.pick_types(head.info, meg=sensors))
        yield msi.simulation.Head(info, head.forward, head.noise_cov)


@cache
def _pool():
    """Return workers that stay, and so keep what they have read."""
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def in_parallel(function, cases):
    """Run an accuracy study's cases on all cores."""
    return list(_pool().map(_quietly, [function] * len(cases), cases))


def submit(function, case):
    """Start one case on a worker. The future holds its result, and its seconds."""
    return _pool().submit(_timed, function, case)


def cancel_waiting():
    _pool().shutdown(cancel_futures=True)
    _pool.cache_clear()


def _timed(function, case):
    start = time.perf_counter()
    return _quietly(function, case), time.perf_counter() - start


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ours are in fit.cautions
        yield


def _quietly(function, case):
    mne.set_log_level("error")
    with quietly(), threadpool_limits(1):
        return function(*case)


def percent(share):
    return "" if share != share else f"{100 * share:.0f}"


def mni_positions(forward, points):
    """Return points in the head frame of a template's forward as MNI millimetres."""
    to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
    return 1e3 * mne.transforms.apply_trans(to_mni, points)


def report(out, name, header, rows):
    """Print a table, and write it to the folder ``out`` if one is given."""
    csv.writer(sys.stdout, delimiter="|").writerows([header, *rows, []])
    sys.stdout.flush()
    if out:
        with open(out / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([header, *rows])


COMPARISON = ["Work", "Peer (s)", "Ours (s)", "Times faster", "Peer (GB)", "Ours (GB)"]


def compared(work, peer, ours):
    ratio = peer.seconds / ours.seconds
    times = [f"{peer.seconds:.3g}", f"{ours.seconds:.3g}", f"{ratio:.3g}"]
    return [work, *times, f"{peer.memory:.2f}", f"{ours.memory:.2f}"]


def subplots(*args, **options):
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    return plt.subplots(*args, layout="constrained", **options)


def save(figure, out, name):
    if out:
        figure.savefig(out / f"{name}.png", dpi=100)
