"""The noise of an average, measured on its trials by giving them random signs."""

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import chunks, flat
from ..core.solution import Recording, Trials
from .constants import CLEAR, FALSE_ALARM
from .noise import EXACT, Noise
from .scan import Scan
from .spectrum import cosines, n_slow, spread_of, telling

FEWEST_PARTS = 8  # fewer have too few patterns of signs
_DRAWS = 200
_SCANNED = 300  # sites in each draw, at least; times 3 if fixed
_TAIL = 0.2  # of the draws, beyond which they fall off exponentially
_ROUNDS = 3


def spatial_scatter(parts: NDArray) -> tuple[NDArray, float]:
    """Return the covariance over channels of trials, and its number of samples.

    ``parts`` is (n_trials, n_channels, n_cosines). Each frequency counts equally, so
    that one loud rhythm does not decide all. The result has no particular scale.
    """
    rows, whitener = parts.transpose(0, 2, 1), np.eye(parts.shape[1])
    for _ in range(_ROUNDS):
        power = ((rows @ whitener) ** 2).mean(axis=(0, 2))
        weights = 1 / spread_of(power)
        levelled = flat(rows * weights[:, None])
        scatter = levelled.T @ levelled
        values, vectors = np.linalg.eigh(scatter)
        whitener = vectors / np.sqrt(values.clip(0) + 0.01 * values.mean())
    white = (rows @ whitener).transpose(0, 2, 1) * weights
    return scatter, (len(parts) - 1) * _count(white)


def noise_from_trials(scan: Scan, recording: Recording, trials: Trials) -> Noise:
    """Whiten the average in time, and find what averages of noise alone reach."""
    data, parts = _levelled(recording, trials)
    draws = _draws(parts, _DRAWS)
    sites = scan.sample(_SCANNED * 3 // scan.gain.shape[1])
    fields = _best_fields(_unit_axes(scan.gain[sites]), draws)
    # The whitener was made from these trials, and so makes their noise look smaller
    # than that of new data. Each draw is therefore taken out of it again.
    rows = flat(parts.transpose(0, 2, 1))
    n_samples = _count(parts)
    loudest = np.linalg.eigvalsh(rows.T @ rows)[-1] / n_samples
    best = _left_out(fields, draws, trials.leverage / loudest)
    start = float(np.quantile(best, 1 - _TAIL))
    least = EXACT * float((data**2).sum())
    decay = max(float(np.mean(best[best >= start] - start)), least)

    def p_value(explained: float) -> float:
        if explained < start:
            return float(np.mean(best >= explained))
        return _TAIL * float(np.exp((start - explained) / decay))

    # The draws' scan is coarse, and the search tries pairs too: each gets half.
    chance = start + decay * np.log(_TAIL / (FALSE_ALARM / 2))
    total = (rows**2).sum() / max(1 - trials.leverage * len(data), 0.25)
    return Noise.of(data, n_samples, total, chance, p_value)


def _levelled(recording: Recording, trials: Trials) -> tuple[NDArray, NDArray]:
    """Return the average and its parts in the telling cosines, white in time."""
    n_times = recording.whitened.shape[1]
    data = cosines(recording.whitened)[:, : trials.parts.shape[2]]
    power = (trials.parts**2).sum(axis=(0, 1)) + EXACT * (data**2).mean()
    draws = _draws(trials.parts, _DRAWS // 10)

    def is_heard(octave: slice) -> bool:
        both = np.concatenate([data[None, :, octave], draws[..., octave]])
        powers = np.linalg.eigvalsh(both.mT @ both)[:, -1]
        return bool(powers[0] > CLEAR * powers[1:].mean())

    kept = telling(len(power), n_slow(n_times, recording.sfreq), is_heard)
    spread = spread_of(power[kept])
    return data[:, kept] / spread, trials.parts[..., kept] / spread


def _draws(parts: NDArray, count: int) -> NDArray:
    """Return sums of the parts with random signs, (count, n_channels, n_cosines)."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, len(parts)))
    return np.tensordot(signs, parts, 1)


def _count(draws: NDArray) -> float:
    """Return the number of independent samples in draws, (n, n_channels, n_cosines)."""
    rows = flat(draws)
    gram = rows.T @ rows
    return float(max(gram.trace() ** 2 / ((gram**2).sum() + 1e-300), 1))


def _unit_axes(blocks: NDArray) -> NDArray:
    """Return orthonormal fields that span each block, zero where it is deaf."""
    _, sizes, axes = np.linalg.svd(blocks, full_matrices=False)
    return (axes * (sizes > 1e-4 * sizes[:, :1])[:, :, None]).astype(np.float32)


def _best_fields(axes: NDArray, draws: NDArray) -> NDArray:
    """Return the unit field of the dipole that takes most from each draw."""
    n_sites, n_orient = axes.shape[:2]
    by_axis = flat(axes.transpose(1, 0, 2))
    fields, single = [], (draws / np.abs(draws).max()).astype(np.float32)
    for part in chunks(len(draws), len(by_axis) * draws.shape[2]):
        heard = (by_axis @ single[part]).reshape(-1, n_orient, n_sites, draws.shape[2])
        grams = np.einsum("dist,djst->dsij", heard, heard)
        # The energy in all axes bounds that in one, and picks the few that can win.
        order = np.argsort(-(grams**2).sum(axis=(2, 3)), axis=1)[:, :12]
        every = np.arange(len(grams))
        vectors = np.linalg.eigh(grams[every[:, None], order])[1]
        moments = vectors[..., -1]
        fields.append(np.einsum("dco,dcon->dcn", moments, axes[order]))
    return np.concatenate(fields).astype(float)


def _left_out(fields: NDArray, draws: NDArray, share: float) -> NDArray:
    """Return each field's energy in its draw, under a whitener without that draw."""
    if draws.shape[2] > draws.shape[1]:
        draws = np.linalg.qr(draws.mT)[1].mT
    heard = (fields @ draws).transpose(0, 2, 1)
    grams = draws.transpose(0, 2, 1) @ draws
    # A draw can be nearly all that the trials hold in some direction.
    sizes = np.linalg.norm(grams @ grams, axis=(1, 2)) ** 0.5 + 1e-300
    shares = np.minimum(share, 0.95 / sizes)[:, None]
    raised = np.linalg.solve(np.eye(len(grams[0])) - shares[..., None] * grams, heard)
    norms = 1 + shares * (raised * heard).sum(axis=1)
    return ((raised**2).sum(axis=1) / norms).max(axis=1)
