"""irMxNE beside MNE's mixed_norm, and the convex solver beside skglm."""

from functools import partial

import mne
import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.model import Preparation, make_model
from mne_sparse_inverse.recordings.channels import good_data, usable_channels
from mne_sparse_inverse.responses.sensors import make_sensors
from mne_sparse_inverse.solvers.core.rough import RoughGain
from mne_sparse_inverse.solvers.core.solution import Stopping
from mne_sparse_inverse.solvers.mixed_norm.mxne import MxNE

from . import harness


def whole_call(data, peer, alpha):
    window = (0.05, 0.15) if alpha == "auto" else (0.0, 0.3)
    inputs = harness.auditory(data, *window)
    if not peer:
        return lambda: msi.irmxne(*inputs, alpha=alpha, loose=1, depth=0.9)
    options = dict(alpha="sure", rng=0) if alpha == "auto" else dict(alpha=alpha)
    return lambda: mne.inverse_sparse.mixed_norm(
        *inputs, loose=1, depth=0.9, n_mxne_iter=10, **options
    )


def arrays(data, loose):
    evoked, forward, noise_cov = harness.auditory(data, 0.0, 0.3)
    names = usable_channels([evoked.info], forward, noise_cov)
    sensors = make_sensors([evoked.info], noise_cov, names, None)
    model = make_model(forward, sensors, Preparation(loose=loose, depth=0.9))
    whitened = sensors.whitener @ good_data(evoked, names)
    return model, whitened / np.linalg.norm(whitened)


def convex(data, peer, alpha):
    """Set up a call that returns the objective, so that accuracy can be compared."""
    model, whitened = arrays(data, 0)
    gain = np.asfortranarray(model.gain[:, 0].T)
    penalty = alpha / 100 * np.linalg.norm(gain.T @ whitened, axis=1).max()

    def objective(active, amplitudes):
        misfit = np.sum((whitened - gain[:, active] @ amplitudes) ** 2)
        return float(misfit / 2 + penalty * np.linalg.norm(amplitudes, axis=1).sum())

    def ours():
        problem = MxNE(RoughGain.of(model.gain), whitened)
        solution = problem.solve(penalty, Stopping(1e-6, 1000))
        return objective(solution.active, solution.amplitudes[:, 0])

    if not peer:
        return ours
    from skglm import MultiTaskLasso

    def theirs(share=1.0):
        size = share * penalty / len(gain)
        # skglm's tolerance bounds the violation of the optimality conditions; a
        # relative duality gap of 1e-6 takes about 1e-5 of the penalty.
        lasso = MultiTaskLasso(
            size, tol=1e-5 * size, fit_intercept=False, max_iter=1000
        )
        amplitudes = lasso.fit(gain, whitened).coef_.T
        active = amplitudes.any(axis=1)
        return objective(active, amplitudes[active])

    theirs(95 / alpha)  # compiles
    return theirs


def given_alphas(data, threads):
    rows, ratios = [], []
    for alpha in (60, 40, 20):
        # Both sides get as many calls. The first also pays for imports.
        repeat = 5 if alpha == 60 else 3
        timed = partial(harness.measure, whole_call, data, repeat=repeat)
        peer, ours = harness.in_turns(
            partial(timed, True, alpha, threads=threads),
            partial(timed, False, alpha),
        )
        rows.append(harness.compared(f"mixed_norm, alpha {alpha}", peer, ours))
        ratios.append(peer.seconds / ours.seconds)
    mean = np.prod(ratios) ** (1 / 3)
    return [*rows, ["geometric mean of these", "", "", f"{mean:.3g}", "", ""]]


def main():
    options = harness.arguments(__doc__, sure=1)  # 0 skips SURE, which takes minutes
    threads = harness.best_threads(whole_call, options.data, True, 60, repeat=3)[0]
    rows = given_alphas(options.data, threads)
    if options.sure:
        peer = harness.best_threads(whole_call, options.data, True, "auto")[1]
        for name, limit in (("automatic; peer: SURE", None), ("on one thread", 1)):
            ours = harness.measure(
                whole_call, options.data, False, "auto", threads=limit, repeat=4
            )
            rows.append(harness.compared(name, peer, ours))
    for alpha in (40, 20):
        peer = harness.best_threads(convex, options.data, True, alpha)[1]
        ours = harness.measure(convex, options.data, False, alpha, repeat=3)
        rows.append(harness.compared(f"skglm, alpha {alpha}", peer, ours))
        print(
            "objective, ours over skglm's, minus 1: "
            f"{ours.result / peer.result - 1:.1e}"
        )
    harness.report(options.out, "speed_irmxne", harness.COMPARISON, rows)


if __name__ == "__main__":
    main()
