"""Other tools on a textbook response, each given what a skilled user would give it."""

import contextlib
import io

import mne
import numpy as np

import mne_sparse_inverse as msi

from . import harness, textbook
from .accuracy_textbook import FOCAL, our_run, person_of
from .harness import mni_positions


def _inputs(epochs):
    epochs = epochs.copy().set_eeg_reference(projection=True).apply_proj()
    noise_cov = mne.compute_covariance(epochs, tmax=0, method="shrunk")
    return epochs.average(), msi.template_forward(epochs.info), noise_cov


def _windows(evoked, waves):
    """Yield the data around each wave's peak, and its number of generators."""
    for wave in waves:
        reach = 1.5 * wave.width
        yield (
            evoked.copy().crop(wave.latency - reach, wave.latency + reach),
            len(wave.places),
        )


def _distinct(forward, points):
    """Return MNI positions; a source that two windows show within 15 mm counts once."""
    kept = []
    for point in mni_positions(forward, np.reshape(points, (-1, 3))):
        if all(np.linalg.norm(point - other) > 15 for other in kept):
            kept.append(point)
    return np.reshape(kept, (-1, 3))


def trap_music(epochs, waves):
    """TRAP-MUSIC in a window around each peak, told that wave's count."""
    evoked, forward, noise_cov = _inputs(epochs)
    points = [
        dipole.pos[0]
        for window, count in _windows(evoked, waves)
        for dipole in mne.beamformer.trap_music(
            window, forward, noise_cov, n_dipoles=count
        )
    ]
    return _distinct(forward, points)


def sesame(epochs, waves):
    """SESAME in the same windows, on whitened data; it finds the count itself."""
    from sesameeg.mne import prepare_sesame

    vars(np).setdefault("in1d", np.isin)  # SESAME still calls it by its old name
    (evoked, forward, noise_cov), points = _inputs(epochs), []
    for window, _ in _windows(evoked, waves):
        with contextlib.redirect_stdout(io.StringIO()):
            sampler = prepare_sesame(forward, window, n_parts=100, noise_cov=noise_cov)
            sampler.apply_sesame()
        points += list(forward["source_rr"][sampler.est_locs[-1]])
    return _distinct(forward, points)


def sure(epochs, waves):
    """MNE's irMxNE at SURE's alpha, over all waves, with the average's true noise."""
    evoked, forward, noise_cov = _inputs(epochs)
    noise_cov["data"] = noise_cov.data / evoked.nave
    evoked.crop(0, max(wave.latency + 1.5 * wave.width for wave in waves))
    options = dict(n_mxne_iter=5, loose=1, return_as_dipoles=True, random_state=0)
    grid = np.geomspace(90, 30, 6)  # below, it finds only noise, and takes minutes
    dipoles = mne.inverse_sparse.mixed_norm(
        evoked, forward, noise_cov, sure_alpha_grid=grid, **options
    )
    return _distinct(forward, [dipole.pos[0] for dipole in dipoles])


def peer_run(data, peer, name, seed):
    """Return whether the peer is exact, and whether we are."""
    person = person_of(data, name, seed)
    found = peer(person.epochs(), FOCAL[name])
    return textbook.is_exact(found, person.places), our_run(data, name, seed).is_exact


def main():
    options = harness.arguments(__doc__, runs=5, slow_runs=1, needs_data=True)
    kinds = {"four paradigms": textbook.PARADIGMS, "one alone": textbook.ALONE}
    rows = []
    for title, peer, count in (
        ("TRAP-MUSIC", trap_music, options.runs),
        ("SESAME", sesame, options.slow_runs),
        ("MNE's SURE", sure, options.slow_runs),
    ):
        for kind, names in kinds.items():
            seeds = range(options.seed, options.seed + count)
            cases = [(options.data, peer, name, s) for name in names for s in seeds]
            exact = np.sum(harness.in_parallel(peer_run, cases), axis=0)
            rows.append([title, kind, len(cases), *exact])
    header = ["Peer", "Responses", "Runs", "Exact", "Ours, on those"]
    harness.report(options.out, "accuracy_peers", header, rows)


if __name__ == "__main__":
    main()
