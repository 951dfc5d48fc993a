"""SVB-SCCD beside the paper's ADMM, written plainly with SciPy, at the paper's size."""

from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.mesh import source_mesh
from mne_sparse_inverse.heads.model import Preparation, make_model
from mne_sparse_inverse.recordings.channels import good_data
from mne_sparse_inverse.responses.sensors import make_sensors
from mne_sparse_inverse.solvers.core.blocks import time_basis
from mne_sparse_inverse.solvers.core.graph import differences
from mne_sparse_inverse.solvers.svb_sccd.variation_map import fused_problem

from . import harness

ALPHA, ITERATIONS = 20, 300
RHO = 200.0  # about where our adaptive step settles on this problem


def recording(spacing="ico5"):
    head = msi.simulation.template_head("eeg", spacing)
    simulation = msi.simulation.simulate_patches(head, area=6.5e-4, rng=1000)
    return simulation.evoked, head.forward, simulation.noise_cov


def problem():
    """Return the gain, data and penalty at ``ALPHA``, and the factor from Am."""
    evoked, forward, noise_cov = recording()
    sensors = make_sensors([evoked.info], noise_cov, evoked.ch_names, None)
    model = make_model(forward, sensors, Preparation(loose=0))
    gain, unit, _ = fused_problem(model.sites, source_mesh(model), 0.5, True)
    data = sensors.whitener @ good_data(evoked, sensors.names)
    norm = np.linalg.norm(data)
    gain, data = gain[:, 0].T, data / norm
    size = ALPHA / 100 * unit.dual_bound(gain.T @ data @ time_basis(data).T)
    return gain, data, unit.scaled(size, size), 1 / (norm * np.median(model.scale))


def objective(gain, data, penalty, amplitudes):
    return float(
        np.sum((data - gain @ amplitudes) ** 2) / 2 + penalty.value(amplitudes)
    )


def baseline(n_iterations, rotated=False):
    gain, data, penalty, _ = problem()
    if rotated:  # the same iterates and objective, in 90 columns in place of 200
        data = data @ time_basis(data).T
    variation = differences(penalty.edges, gain.shape[1])

    def shrink(rows, limits):
        norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
        return rows * np.maximum(1 - limits / RHO / norms, 0)[:, None]

    def call():
        matrix = RHO * (variation.T @ variation + sparse.identity(gain.shape[1]))
        solve = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", options=dict(SymmetricMode=True)
        ).solve
        smoothed = solve(gain.T)
        inner = linalg.cho_factor(np.eye(len(gain)) + gain @ smoothed)
        correlations = gain.T @ data
        z, w = np.zeros((2, *correlations.shape))
        y, u = np.zeros((2, len(penalty.edges), data.shape[1]))
        for _ in range(n_iterations):
            s = solve(correlations + RHO * (variation.T @ (y - u) + z - w))
            s -= smoothed @ linalg.cho_solve(inner, gain @ s)
            u += variation @ s
            w += s
            y, z = shrink(u, penalty.edge_weights), shrink(w, penalty.node_weights)
            u -= y
            w -= z
        return min(objective(gain, data, penalty, each) for each in (s, z))

    return call


def fixed(tol):
    inputs, (*arrays, factor) = recording(), problem()
    options = dict(alpha=ALPHA, n_components=None, debias=False, tol=tol)
    return lambda: objective(*arrays, factor * msi.svb_sccd(*inputs, **options).data)


def default(spacing, options):
    inputs = recording(spacing)
    return lambda: msi.svb_sccd(*inputs, **options)


def main():
    options = harness.arguments(__doc__)
    threads = harness.best_threads(baseline, 1)[0]
    short, long, usual = harness.in_turns(
        partial(harness.measure, baseline, 1, threads=threads),
        partial(harness.measure, baseline, 11, threads=threads),
        partial(harness.measure, default, "ico5", {}, repeat=3),
    )
    iteration = (long.seconds - short.seconds) / 10
    reached = harness.measure(baseline, ITERATIONS, True, threads=1).result
    peer = harness.Cost(ITERATIONS * iteration, long.memory, reached)
    for tol in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4):
        ours = harness.measure(fixed, tol)
        if ours.result <= peer.result:
            break
    print(
        f"tol {tol:g}; objective, ours over the baseline's, minus 1: "
        f"{ours.result / peer.result - 1:.1e}"
    )
    costs = {
        f"baseline, {ITERATIONS} iterations at one alpha": peer,
        "ours, to an objective as low"
        if ours.result <= peer.result
        else "ours, to a HIGHER objective": ours,
        "default call": usual,
        "default call on ico4": harness.measure(default, "ico4", {}, repeat=2),
        "automatic call, temporal='l1'": harness.measure(
            default, "ico5", dict(temporal="l1")
        ),
        "automatic call, sparsity=0": harness.measure(
            default, "ico5", dict(sparsity=0)
        ),
    }
    rows = [
        [name, f"{c.seconds:.3g}", f"{c.seconds / iteration:.3g}", f"{c.memory:.2f}"]
        for name, c in costs.items()
    ]
    header = ["Work", "Time (s)", "In baseline iterations", "Memory (GB)"]
    harness.report(options.out, "speed_svb_sccd", header, rows)


if __name__ == "__main__":
    main()
