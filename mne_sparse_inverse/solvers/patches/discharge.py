r"""Where a spike's patch lies and how large it is, by a posterior over discs.

The map :math:`y` of a spike is :math:`a f + e`, where :math:`f` is the field of a
uniform disc. The error :math:`e` holds the noise, the head's error, and the field of
the nearby folds, which are not quite the model's. The amplitude :math:`a` must give a
density that cortex can have: a small deep patch has the map of a large one, but would
need far more current.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import energy, without
from ..core.graph import Mesh
from ..core.solution import Extent
from .discs import core_and_rim, indicator, make_discs, outside
from .patch_model import Patches
from .significance import PatchSelector

_AROUND = 0.06  # m from the proposed patch to the furthest centre of a disc
_CENTRES, _SIZES = 500, 20
_NEARBY = 0.02  # m: the sites whose fields a disc's own folds can have
_SKULL = 1.35  # the factor by which an unknown skull puts a moment, and so an area, off


class DischargePrior(NamedTuple):
    """What is believed of discharging cortex before the data are seen."""

    odds: NDArray  # (n_sources,) that a focus lies at each source
    density: float = 1e-3  # Am/m²: the median
    density_spread: float = 0.55  # the standard deviation of its logarithm
    folds: float = 0.25  # the size of the folds' field, over that of a flat patch
    # Shares of the map's energy: errors that look like brain activity, and others.
    head_error: tuple[float, float] = (0.1, 0.03)
    freedom: float = 20.0  # of Student's t, as the errors' size is itself uncertain


def likeliest_discs(
    selector: PatchSelector,
    mesh: Mesh,
    patches: Patches,
    moments: NDArray,
    prior: DischargePrior,
) -> list[Extent]:
    """Replace each patch by a disc that fits, and is typical of the likely ones.

    The sources have fixed orientations, and ``moments`` are the patches' peaks in Am.
    """
    model, patches, extents = selector.model, list(patches), []
    gain, positions = model.fit.gain[:, 0], model.fit.positions
    for i, (patch, moment) in enumerate(zip(patches, moments)):
        others = patches[:i] + patches[i + 1 :]
        span, free = model.span(others), outside(others, len(gain))
        residual = without(span, selector.maps)
        field = without(span, gain[patch].mean(axis=0)[:, None])[:, 0]
        course = field @ residual
        target = residual @ course / np.linalg.norm(course)
        # The moment of one source whose amplitude in the target is 1.
        unit = moment * (field @ field) / (field @ target)

        apart = np.linalg.norm(positions - positions[patch].mean(axis=0), axis=1)
        centres = np.flatnonzero((apart < max(_AROUND, 2 * apart[patch].min())) & free)
        centres = centres[:: len(centres) // _CENTRES + 1]
        discs = make_discs(model.lengths, centres, free, _SIZES)
        members = indicator(discs, len(gain))
        areas, counts = members @ mesh.areas, np.diff(members.indptr)

        whitener = _error_whitener(gain, span, target, prior)
        whitened, seen = gain @ whitener, target @ whitener
        fields = (members @ whitened / counts[:, None]).reshape(
            len(centres), _SIZES, -1
        )
        folds = prior.folds * _nearby_fields(whitened, positions, centres)
        amplitudes, logs = _fitted(seen, fields, folds, prior.freedom)
        densities = np.abs(unit * amplitudes) / areas + 1e-300
        scores = np.log(densities / prior.density) / prior.density_spread
        if np.abs(scores).min() < 1:  # or else the lead field has other units
            logs -= 0.5 * scores**2
        weights = np.exp(logs - logs.max()) * (members @ prior.odds) / counts
        weights /= weights.sum()

        membership = weights @ members
        overlaps = members @ membership / (counts + membership.sum())
        low, lower, higher, high = np.quantile(
            areas, [0.05, 0.25, 0.75, 0.95], weights=weights, method="inverted_cdf"
        )
        explained = (fields @ seen) ** 2 / (np.vecdot(fields, fields) + 1e-300)
        is_typical = (lower <= areas) & (areas <= higher)
        # The disc's moment will be fitted by least squares, and will bound its area.
        plain = without(span, (members @ gain).T / counts)
        fitted = target @ plain / (np.vecdot(plain.T, plain.T) + 1e-300)
        sizes = np.log(np.abs([fitted, amplitudes]) + 1e-300)
        off = (sizes[0] - weights @ sizes[1]) / np.log(_SKULL)
        best = int((overlaps * explained.ravel() * is_typical / (1 + off**2)).argmax())
        patches[i], area = np.sort(discs[best]), float(areas[best])
        interval = low / _SKULL, high * _SKULL
        shares = (weights / counts) @ members
        extents.append(
            Extent(
                patches[i],
                area,
                interval,
                *core_and_rim(patches[i], membership),
                shares,
            )
        )
    return extents


def _error_whitener(
    gain: NDArray, span: NDArray, target: NDArray, prior: DischargePrior
) -> NDArray:
    """Whiten the noise and the head's error, beside the other patches' ``span``."""
    rest = np.linalg.svd(span)[0][:, span.shape[1] :]
    some = gain[:: len(gain) // 1000 + 1] @ rest
    powers, patterns = np.linalg.eigh(some.T @ some)
    brain, white = prior.head_error
    shares = brain * powers / powers.sum() + white / len(powers)
    return rest @ patterns / np.sqrt(1 + energy(target) * shares)


def _nearby_fields(gain: NDArray, positions: NDArray, centres: NDArray) -> NDArray:
    """Return the principal fields of the sites near each centre, (n, 3, n_channels)."""
    from scipy.spatial import KDTree

    fields = np.zeros((len(centres), 3, gain.shape[1]))
    nearby = KDTree(positions).query_ball_point(positions[centres], _NEARBY)
    for own, sites in zip(fields, nearby):
        some = gain[sites[:: len(sites) // 30 + 1]]
        mixing = np.linalg.eigh(some @ some.T)[1][:, -3:]
        own[: mixing.shape[1]] = mixing.T @ some / np.sqrt(len(some))
    return fields


def _fitted(
    target: NDArray, fields: NDArray, folds: NDArray, freedom: float
) -> tuple[NDArray, NDArray]:
    """Return each disc's amplitude and log likelihood, both (n_centres * n_sizes,).

    ``fields`` is (n_centres, n_sizes, n_channels). The rows of ``folds``, (n_centres,
    3, n_channels), are orthogonal, and their variance grows with the amplitude.
    """
    total, powers = target @ target, np.vecdot(fields, fields) + 1e-300
    variances = (total / powers)[..., None]
    factors = 1 + variances * np.vecdot(folds, folds)[:, None]
    shrinking, overlaps = variances / factors, fields @ folds.mT
    along = (folds @ target)[:, None]
    own = powers - np.sum(shrinking * overlaps**2, axis=2)
    matches = fields @ target - np.sum(shrinking * overlaps * along, axis=2)
    misfits = total - np.sum(shrinking * along**2, axis=2) - matches**2 / own
    logs = -0.5 * (freedom + len(target)) * np.log1p(misfits.clip(0) / freedom)
    logs -= 0.5 * np.log(factors.prod(axis=2) * own / powers)
    return (matches / own).ravel(), logs.ravel()
