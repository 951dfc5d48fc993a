"""Many conditions, the stability analysis and the drop-in, at the auditory size."""

import tempfile
from functools import partial
from pathlib import Path

import mne
import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse import compat

from . import harness
from .accuracy.conditions import unmixed
from .accuracy.group_rhythms import ALPHA, arithmetic
from .speed_irmxne import whole_call
from .textbook import PARADIGMS, Person

OPTIONS = dict(loose=1, depth=0.9)


def trials(data, count, tmin, tmax, noise):
    """Return the average with new noise in each trial, ``noise`` times one trial's."""
    evoked, forward, noise_cov = harness.auditory(data, tmin, tmax)
    evoked.drop_channels(evoked.info["bads"])
    truth = msi.simulation.Simulation(
        evoked, noise_cov, evoked, np.zeros((0, 3)), np.zeros(0)
    )
    return (
        msi.simulation.simulate_epochs(truth, count, snr=count / noise, rng=1000),
        forward,
        noise_cov,
    )


def conditions(data, how, step=1):
    epochs, forward, noise_cov = trials(data, 100, 0.05, 0.15, 0.2)
    others = harness.thinned(forward, step), noise_cov
    recordings = list(epochs.iter_evoked(copy=True))
    if how == "singly":  # a tenth of them; the time is scaled up
        return lambda: [
            msi.irmxne(evoked, *others, alpha=60, **OPTIONS)
            for evoked in recordings[::10]
        ]
    return lambda: msi.irmxne(recordings, *others, alpha=60, n_jobs=how, **OPTIONS)


def stability(data, alpha):
    # So much noise that subsets differ as those of 50 real trials would.
    epochs, *others = trials(data, 50, 0.0, 0.3, 50)
    epochs = mne.EpochsArray(
        epochs.get_data()
        - epochs.get_data().mean(0)
        + harness.auditory(data, 0.0, 0.3)[0].get_data(epochs.ch_names),
        epochs.info,
    )
    return lambda: msi.selection_probability(epochs, *others, alpha=alpha, **OPTIONS)


def components(data, how):
    ica = unmixed(data, 1000, 63)[0]
    msi.fit_components(ica, picks=0)  # fills the cache of forwards
    if how == "singly":
        return lambda: [msi.fit_components(ica, picks=i) for i in range(63)]
    return lambda: msi.fit_components(ica)


def drop_in(data):
    inputs = harness.auditory(data, 0.0, 0.3)
    return lambda: compat.mixed_norm(*inputs, alpha=40, n_mxne_iter=10, **OPTIONS)


def group(data, count, how, folder):
    paths = {f"{i:03}": Path(folder) / f"{i % 20}-epo.fif" for i in range(count)}
    for i, path in enumerate(paths.values()):
        if not path.exists():
            Person(data, PARADIGMS["touch"], [1000, i]).epochs().save(path)
    msi.fit_sources(mne.read_epochs(paths["000"]))
    if how == "singly":
        return lambda: [msi.fit_sources(mne.read_epochs(p)) for p in paths.values()]
    return lambda: msi.fit_study(paths)


def group_band(data, count):
    people = list(arithmetic(data).values())
    subjects = {f"{i:03}": people[i % len(people)] for i in range(count)}
    return lambda: msi.fit_study(subjects, band=ALPHA, contrast=("arithmetic", "rest"))


def from_epochs(data):
    """Time the routes that begin with epochs."""
    singly, together = (
        harness.measure(components, data, how, repeat=2) for how in ("singly", "once")
    )
    rows = [harness.compared("63 ICA components; peer: 63 calls", singly, together)]
    with tempfile.TemporaryDirectory() as folder:
        singly, few, many = (
            harness.measure(group, data, *case, folder)
            for case in ((20, "singly"), (20, "study"), (200, "study"))
        )
    tenfold = few._replace(seconds=10 * few.seconds)
    band, bands = (harness.measure(group_band, data, count) for count in (18, 180))
    scaled = band._replace(seconds=10 * band.seconds)
    return [
        *rows,
        harness.compared("fit_study, 20 subjects; peer: 20 fit_sources", singly, few),
        harness.compared("fit_study, 200 subjects; peer: 10 times 20", tenfold, many),
        harness.compared("A band, 180 subjects; peer: 10 times 18", scaled, bands),
    ]


def main():
    options = harness.arguments(__doc__)
    if options.data:
        rows = from_epochs(options.data)
        harness.report(options.out, "speed_epochs", harness.COMPARISON, rows)
    timed = partial(harness.measure, conditions, options.data, repeat=3)
    singly, together, thinned = harness.in_turns(
        partial(timed, "singly"), partial(timed, 1), partial(timed, 1, 25)
    )
    singly = singly._replace(seconds=10 * singly.seconds)
    rows = [
        harness.compared("100 conditions; peer: 100 single calls", singly, together),
        harness.compared("ours on one source in 25; the same peer", singly, thinned),
    ]
    alone = harness.measure(conditions, options.data, 1, threads=1, repeat=3)
    for call, repeat in (("first call", 1), ("workers running", 4)):
        name = f"100 conditions, n_jobs=2, {call}; peer: one job on one thread"
        jobs = harness.measure(conditions, options.data, 2, repeat=repeat)
        rows.append(harness.compared(name, alone, jobs))
    peer = harness.best_threads(whole_call, options.data, True, 40, repeat=2)[1]
    rows.append(
        harness.compared(
            "compat.mixed_norm; peer: mixed_norm",
            peer,
            harness.measure(drop_in, options.data, repeat=2),
        )
    )
    thrice = peer._replace(seconds=3 * peer.seconds)
    for alpha in (40, "auto"):
        name = f"selection_probability, alpha {alpha}; peer: 3 mixed_norm calls"
        rows.append(
            harness.compared(
                name, thrice, harness.measure(stability, options.data, alpha)
            )
        )
    # Worker processes have memory of their own, which is not measured.
    harness.report(
        options.out,
        "speed_pipelines",
        harness.COMPARISON[:4],
        [row[:4] for row in rows],
    )


if __name__ == "__main__":
    main()
