"""Other tools on the scorecard's simulations, run as a skilled user would run them.

On two cores this takes two hours, most of them for tuning SESAME and SURE.
"""

import contextlib
import io
import time
from functools import partial

import mne
import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.cache import cache_folder
from mne_sparse_inverse.heads.geometry import read_geometry
from mne_sparse_inverse.heads.places import lobe_shares

from . import clinical, harness, induced, scenarios, textbook
from .accuracy.clinic import judged
from .accuracy.paradigms import FOCAL, person_of
from .harness import mni_positions

# SESAME's noise level, over the whitened data's peak. Its default is 0.2.
NOISE_SHARES = (0.07, 0.1, 0.14, 0.2, 0.28, 0.4)
# How far a window reaches on each side of a wave's peak, in its standard deviations.
REACHES = (0.5, 1, 1.5, 2.5)


def _inputs(epochs):
    epochs = epochs.copy().set_eeg_reference(projection=True).apply_proj()
    noise_cov = mne.compute_covariance(epochs, tmax=0, method="shrunk")
    return epochs.average(), msi.template_forward(epochs.info), noise_cov


def _windows(evoked, waves, reach):
    """Yield the data around each wave's peak, and its number of generators."""
    for wave in waves:
        margin = reach * wave.width
        yield (
            evoked.copy().crop(wave.latency - margin, wave.latency + margin),
            len(wave.places),
        )


def _distinct(forward, points):
    """Return MNI positions; a source that two windows show within 15 mm counts once."""
    kept = []
    for point in mni_positions(forward, np.reshape(points, (-1, 3))):
        if all(np.linalg.norm(point - other) > 15 for other in kept):
            kept.append(point)
    return np.reshape(kept, (-1, 3))


def trap_music(reach, epochs, waves):
    """TRAP-MUSIC in a window around each peak, told that wave's count."""
    evoked, forward, noise_cov = _inputs(epochs)
    points = [
        dipole.pos[0]
        for window, count in _windows(evoked, waves, reach)
        for dipole in mne.beamformer.trap_music(
            window, forward, noise_cov, n_dipoles=count
        )
    ]
    return _distinct(forward, points)


def ours(epochs, waves):
    """fit_sources, told nothing."""
    points = [dipole.pos[0] for dipole in msi.fit_sources(epochs).dipoles]
    return mni_positions(msi.template_forward(epochs.info), np.reshape(points, (-1, 3)))


def sesame(noise_share, epochs, waves):
    """SESAME in a window around each peak, on whitened data; it finds the count."""
    from sesameeg.mne import prepare_sesame

    vars(np).setdefault("in1d", np.isin)  # SESAME still calls it by its old name
    (evoked, forward, noise_cov), points = _inputs(epochs), []
    whitener = mne.cov.compute_whitener(noise_cov, evoked.info, pca=True)[0]
    np.random.seed(0)  # noqa: NPY002  (SESAME draws from this generator)
    for window, _ in _windows(evoked, waves, 1.5):
        peak = np.sqrt(window.nave) * np.abs(whitener @ window.data).max()
        options = dict(n_parts=100, noise_cov=noise_cov, noise_std=noise_share * peak)
        with contextlib.redirect_stdout(io.StringIO()):
            sampler = prepare_sesame(forward, window, **options)
            sampler.apply_sesame()
        points += [forward["source_rr"][site] for site in sampler.est_locs[-1]]
    return _distinct(forward, points)


def sure(reach, epochs, waves):
    """MNE's irMxNE at SURE's alpha around each peak, with the average's true noise."""
    evoked, forward, noise_cov = _inputs(epochs)
    noise_cov["data"] = noise_cov.data / evoked.nave
    options = dict(n_mxne_iter=5, loose=1, return_as_dipoles=True, random_state=0)
    points = [
        dipole.pos[0]
        for window, _ in _windows(evoked, waves, reach)
        for dipole in mne.inverse_sparse.mixed_norm(
            window, forward, noise_cov, **options
        )
    ]
    return _distinct(forward, points)


def lcmv_peaks(epochs, count):
    """Return the highest peaks, 3 cm apart, of the conditions' power ratio."""
    forward = msi.template_forward(epochs.info)
    epochs = (
        epochs.copy().filter(15, 25, method="iir").set_eeg_reference(projection=True)
    )
    both, high, low = (
        mne.compute_covariance(e) for e in (epochs, epochs["high"], epochs["low"])
    )
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, both, 0.05, low, pick_ori="max-power"
    )
    ratio = np.divide(
        *(mne.beamformer.apply_lcmv_cov(c, filters).data[:, 0] for c in (high, low))
    )
    points, peaks = harness.mni_positions(forward, forward["source_rr"]), []
    for _ in range(count):
        peaks.append(points[ratio.argmax()])
        ratio[np.linalg.norm(points - peaks[-1], axis=1) < 30] = 0
    return np.array(peaks)


def spike_lobes(raw, fit):
    """Return the side and lobe of eLORETA's peak and of MNE's dipole."""
    forward = msi.template_forward(raw.info)
    geometry = read_geometry(forward)[0]
    evoked = fit.evoked.copy().crop(0, 0).set_eeg_reference(projection=True)
    quiet = raw.copy().pick(evoked.ch_names).set_eeg_reference(projection=True)
    marks = raw.annotations.onset
    quiet.set_annotations(mne.Annotations(marks - 0.5, 1.0, "bad"))
    noise_cov = mne.compute_raw_covariance(quiet, method="diagonal_fixed")
    operator = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise_cov)
    stc = mne.minimum_norm.apply_inverse(evoked, operator, method="eLORETA")
    bem = mne.read_bem_solution(cache_folder() / "3-layers-bem-sol.fif")
    dipole = mne.fit_dipole(evoked, noise_cov, bem, forward["mri_head_t"])[0]
    named = []
    for point in (geometry.positions[stc.data[:, 0].argmax()], dipole.pos[0]):
        site = np.linalg.norm(geometry.positions - point, axis=1).argmin()
        lobes = lobe_shares(geometry, site, point[None], None)
        named.append(
            (geometry.spaces[geometry.space_of[site]].name, next(iter(lobes), None))
        )
    return named


def textbook_run(data, peer, name, seed):
    """Return whether a run is exact, its share of generators found, and its seconds."""
    person = person_of(data, name, seed)
    epochs, start = person.epochs(), time.perf_counter()
    points = peer(epochs, FOCAL[name])
    seconds = time.perf_counter() - start
    apart = np.linalg.norm(np.array(person.places)[:, None] - points, axis=2)
    found = np.mean(apart.min(axis=1, initial=np.inf) <= 25)
    return textbook.is_exact(points, person.places), found, seconds


def textbook_runs(data, peer, names, first_seed, count):
    """Return the results of at least so many runs, as many for each name."""
    seeds = range(first_seed, first_seed - (-count // len(names)))
    cases = [(data, peer, name, seed) for name in names for seed in seeds]
    return np.array(harness.in_parallel(textbook_run, cases))


def tuned(data, names, count, peer, title, settings):
    """Return, by title, the peer at its best setting for each of the two scores."""
    peers = {title.format(each): partial(peer, each) for each in settings}
    scores = {}
    for name, candidate in peers.items():
        means = textbook_runs(data, candidate, names, 0, count).mean(axis=0)
        print(f"{name}: exact, found, seconds", means.round(2), flush=True)
        scores[name] = tuple(means[:2])
    most_exact = max(scores, key=scores.get)
    most_found = max(scores, key=lambda name: scores[name][::-1])
    return {name: peers[name] for name in (most_exact, most_found)}


def on_responses(options):
    rows = []
    kinds = {"Four paradigms": textbook.PARADIGMS, "One alone": textbook.ALONE}
    for kind, names in kinds.items():
        best = partial(tuned, options.data, names, options.tuning_runs)
        for title, peer in {
            "Ours": ours,
            **best(trap_music, "TRAP-MUSIC, peak ± {} σ", REACHES),
            **best(sesame, "SESAME, noise at {} of the peak", NOISE_SHARES),
            **best(sure, "MNE's SURE, peak ± {} σ", REACHES),
        }.items():
            runs = textbook_runs(options.data, peer, names, options.seed, options.runs)
            shares = map(harness.percent, runs.mean(axis=0)[:2])
            rows.append(
                [kind, title, len(runs), *shares, f"{np.median(runs[:, 2]):.1f}"]
            )
            print(*rows[-1], sep=", ", flush=True)
    header = ["Study", "Tool", "Runs", "Exact (%)", "Found (%)", "Time (s)"]
    harness.report(options.out, "peers_responses", header, rows)


def dipoles_run(data, study, reach, seed):
    """Return whether TRAP-MUSIC is exact in a window around the sources' peaks."""
    case = scenarios.case_of(data, study, seed)
    evoked, forward, noise_cov = case.inputs
    count = len(case.positions)
    peaks = scenarios.waves(evoked.times, count).argmax(axis=1)
    margin = reach * scenarios.PEAK_WIDTH
    start, stop = evoked.times[peaks[[0, -1]]] + [-margin, margin]
    window = evoked.copy().crop(max(start, 0), min(stop, evoked.times[-1]))
    dipoles = mne.beamformer.trap_music(window, forward, noise_cov, n_dipoles=count)
    return case.is_exact([dipole.pos[0] for dipole in dipoles])


def tuned_reach(data, study, count):
    """Return the reach at which TRAP-MUSIC is most often exact, on other seeds."""

    def score(reach):
        cases = [(data, study, reach, seed) for seed in range(count)]
        return sum(harness.in_parallel(dipoles_run, cases))

    return max((*REACHES, np.inf), key=score)


def our_dipoles_run(data, study, seed):
    case = scenarios.case_of(data, study, seed)
    fit = msi.irmxne(*case.inputs, output="fit")
    return case.is_exact([dipole.pos[0] for dipole in fit.dipoles])


def rhythm_run(data, name, seed):
    epochs, places = induced.induced(data, name, seed)
    return textbook.is_exact(lcmv_peaks(epochs, len(places)), places)


def spike_run(data, n_channels, seed):
    """Return whether we, eLORETA and a dipole have the right lobe and side."""
    case = clinical.focal(data, seed, n_channels)
    fits, truth = (
        msi.fit_spikes(case.raw, "spike", temporal_odds=1),
        (case.side, case.lobe),
    )
    return [judged(fits, *truth)[0]] + [
        x == truth for x in spike_lobes(case.raw, fits[0])
    ]


def main():
    options = harness.arguments(__doc__, runs=20, tuning_runs=12, needs_data=True)
    on_responses(options)
    rows = []

    def measure(peers, study, run, variants, count):
        seeds = range(options.seed, options.seed + count)
        cases = [(options.data, *each, seed) for each in variants for seed in seeds]
        shares = np.reshape(harness.in_parallel(run, cases), (len(cases), -1)).mean(0)
        for peer, share in zip(peers, shares):
            rows.append([peer, study, len(cases), harness.percent(share)])

    for study in scenarios.STUDIES:
        if "40 nAm" in study:
            count = 2 * options.runs
            reach = tuned_reach(options.data, study, 2 * options.tuning_runs)
            window = f"peaks ± {reach} σ" if reach < np.inf else "all samples"
            title = f"TRAP-MUSIC, {window}"
            measure(["Ours"], study, our_dipoles_run, [(study,)], count)
            measure([title], study, dipoles_run, [(study, reach)], count)
    for name in induced.RHYTHMS:
        measure(["LCMV"], f"Induced, {name}", rhythm_run, [(name,)], options.runs)
    for count in (64, 19):
        study = f"{count} channels, a focus in any lobe"
        peers = ["Ours, without the temporal prior", "eLORETA", "A dipole"]
        measure(peers, study, spike_run, [(count,)], 4 * options.runs)
    harness.report(options.out, "peers", ["Tool", "Study", "Runs", "Right (%)"], rows)


if __name__ == "__main__":
    main()
