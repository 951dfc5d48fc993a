r"""Where a patch lies and how large it is, by a posterior over discs.

The patch's map :math:`y` is :math:`a f + e`, where :math:`f` is the field of a uniform
disc. The error :math:`e` holds the noise, the head's error, and the field of the nearby
folds, which are not quite the model's. For a spike, the amplitude :math:`a` must also
give a density that cortex can have: a small deep patch has the map of a large one, but
would need far more current.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.core.blocks import energy, flat
from ..solvers.core.graph import Mesh
from ..solvers.core.solution import Extent
from .discs import indicator, make_discs, outside
from .model import Patches
from .significance import PatchSelector

_SIZES = 20  # of the discs at each centre
_NEARBY = 0.02  # m: the sites whose fields a disc's own folds can have
_FOLD = 0.7e-4  # m²: over a larger patch, the folds begin to even out
_DENSITY_SPREAD = 0.55  # the standard deviation of the density's logarithm
_WORSE = 14.0  # energy: a patch that explains so much less than a disc gives way


class PatchPrior(NamedTuple):
    """What is believed of a patch before the data are seen."""

    reach: float = 0.025  # m from the proposed patch to the furthest centre of a disc
    n_centres: int = 120
    # Shares of the map's energy: errors that look like brain activity, and others.
    head_error: tuple[float, float] = (0.1, 0.03)
    folds: float = 0.75  # the size of the folds' field, over that of a flat patch
    # Exponent of the likelihood under a wrong head, whose error some disc can mimic.
    power: float = 0.55
    slack: float = 1.15  # the factor by which an area is uncertain, whatever the data
    density: float | None = None  # Am/m²: the median, if one is assumed
    odds: NDArray | None = None  # (n_sources,) that the patch lies at each source


# A spike's patch is large: it evens out its folds, and its density rules out the small
# discs that mimic errors. An unknown skull puts its moment off, and with it the area.
DISCHARGE = PatchPrior(
    0.06, 500, (0.065, 0.02), folds=0.2, power=1.0, slack=1.35, density=1e-3
)


def likely_extents(
    selector: PatchSelector,
    mesh: Mesh,
    patches: Patches,
    moments: NDArray,
    prior: PatchPrior,
    may_replace: bool,
) -> list[Extent]:
    """Compare each patch with discs of all sizes around it, to get its error bars.

    Parameters
    ----------
    selector : PatchSelector
    mesh : Mesh
    patches : list of ndarray
    moments : ndarray, shape (n_patches,)
        The patches' peaks in Am.
    prior : PatchPrior
    may_replace : bool
        Whether an unlikely patch gives way to a typical one of the likely discs.
    """
    patches, extents, is_exact = list(patches), [], selector.is_exact(patches)
    for i, moment in enumerate(moments):
        others = patches[:i] + patches[i + 1 :]
        discs = _Discs(selector, patches[i], others, _for(moment, prior), is_exact)
        extents.append(discs.extent(mesh, moment, may_replace))
        patches[i] = extents[-1].members
    return extents


def _for(moment: float, prior: PatchPrior) -> PatchPrior:
    """Return the prior for a patch of so many Am: a faint spike's patch is small."""
    if prior.density is None:
        return prior
    n_folds = max(moment / prior.density / _FOLD, 1.0)
    return prior._replace(folds=max(prior.folds, PatchPrior().folds / n_folds**0.5))


class _Discs:
    """One patch and the discs around it, beside what the other patches explain."""

    def __init__(
        self,
        selector: PatchSelector,
        patch: NDArray,
        others: Patches,
        prior: PatchPrior,
        is_exact: bool,
    ) -> None:
        model = selector.model
        gain, positions, span = model.fit.gain, model.fit.positions, model.span(others)
        rest = np.linalg.svd(span)[0][:, span.shape[1] :]
        maps = rest.T @ selector.evidence.maps
        # All discs share the patch's time course and, if it is free, its direction.
        matches = gain[patch].mean(axis=0) @ rest @ maps
        directions, _, courses = np.linalg.svd(matches, full_matrices=False)
        target = maps @ courses[0]
        errors = np.multiply(prior.head_error, 0.0 if is_exact else energy(target))
        whitener = _error_whitener(gain, rest, errors)

        apart = np.linalg.norm(positions - positions[patch].mean(axis=0), axis=1)
        free = outside(others, len(gain))
        is_near = apart < max(prior.reach, 2 * apart[patch].min())
        centres = np.flatnonzero(is_near & free)
        centres = centres[:: len(centres) // prior.n_centres + 1]
        # The patch itself comes first, and is as likely as all discs at one centre.
        self.shapes = [patch] * _SIZES + make_discs(
            model.lengths, centres, free, _SIZES
        )
        self._centres = centres = np.append(patch[apart[patch].argmin()], centres)
        self.members, self.prior = indicator(self.shapes, len(gain)), prior
        self.counts = np.diff(self.members.indptr)
        oriented = np.einsum("o,soc->sc", directions[:, 0], gain)
        fields = self.members @ oriented @ rest / self.counts[:, None]
        # Least squares will give the chosen shape its moment.
        self._plain = np.abs(fields @ target) / (np.vecdot(fields, fields) + 1e-300)
        fields, target = fields @ whitener, target @ whitener
        self._explained = (fields @ target) ** 2 / (np.vecdot(fields, fields) + 1e-300)
        folds = np.zeros((len(centres), 1, len(target)))
        if not is_exact:
            folds = prior.folds * _nearby_fields(
                gain, rest @ whitener, positions, centres
            )
        fields = fields.reshape(len(centres), _SIZES, -1)
        self._amplitudes, logs = _fitted(target, fields, folds)
        self._logs = logs if is_exact else prior.power * logs

    def extent(self, mesh: Mesh, moment: float, may_replace: bool) -> Extent:
        """Sum up the posterior; ``moment`` is the patch's peak in Am."""
        members, counts, prior = self.members, self.counts, self.prior
        areas, logs, has_density = members @ mesh.areas, self._logs, False
        if prior.density is not None:
            densities = moment * np.abs(self._amplitudes) / self._plain[0] / areas
            scores = np.log(densities / prior.density + 1e-300) / _DENSITY_SPREAD
            if has_density := np.abs(scores).min() < 1:  # or the gain has other units
                logs = logs - 0.5 * scores**2
        weights = np.exp(logs - logs.max())

        def places(weights: NDArray) -> NDArray:
            """Spread a disc's weight over it, or give a spike's to its centre."""
            shares = weights / weights.sum()
            if has_density:  # its rim may cross into a lobe that it is not named after
                return np.bincount(
                    self._centres.repeat(_SIZES), shares, members.shape[1]
                )
            return shares / counts @ members

        plain_shares = None
        if prior.odds is not None:
            plain_shares = places(weights)
            weights *= members @ prior.odds / counts
        weights /= weights.sum()
        membership = weights @ members
        low, lower, higher, high = np.quantile(
            areas, [0.05, 0.25, 0.75, 0.95], weights=weights, method="inverted_cdf"
        )
        best = 0
        fits = self._explained > self._explained.max() - _WORSE
        is_likely = fits[0] and areas[0] <= higher * prior.slack
        if may_replace and (has_density or not is_likely):
            overlaps = members @ membership / (counts + membership.sum())
            sizes = np.log(np.abs([self._plain, self._amplitudes]) + 1e-300)
            off = (sizes[0] - weights @ sizes[1]) / np.log(DISCHARGE.slack)
            is_typical = (lower <= areas) & (areas <= higher)
            if not has_density and (is_typical & fits).any():
                is_typical &= fits
            best = int(
                (overlaps * self._explained * is_typical / (1 + off**2)).argmax()
            )
        patch, area = np.sort(self.shapes[best]), float(areas[best])
        low, high = min(low, area) / prior.slack, max(high, area) * prior.slack
        core = patch[membership[patch] > 0.9]
        rim = np.setdiff1d(np.union1d(np.flatnonzero(membership > 0.1), patch), core)
        shares = places(weights)
        return Extent(
            patch, area, (low, high), core, rim, shares, plain_shares, has_density
        )


def _error_whitener(gain: NDArray, basis: NDArray, errors: NDArray) -> NDArray:
    """Whiten the noise and the head's error in a basis, given both errors' energy."""
    some = flat(gain[:: len(gain) // 1000 + 1]) @ basis
    powers, patterns = np.linalg.eigh(some.T @ some)
    brain, white = errors
    variances = brain * powers / powers.sum() + white / len(powers)
    return patterns / np.sqrt(1 + variances)


def _fitted(
    target: NDArray, fields: NDArray, folds: NDArray
) -> tuple[NDArray, NDArray]:
    """Return each disc's amplitude and log likelihood, both (n_centres * n_sizes,).

    ``fields`` is (n_centres, n_sizes, n_channels). The rows of ``folds``, (n_centres,
    n, n_channels), are orthogonal, and their variance grows with the amplitude.
    """
    total, powers = target @ target, np.vecdot(fields, fields) + 1e-300
    variances = (total / powers)[..., None]
    factors = 1 + variances * np.vecdot(folds, folds)[:, None]
    shrinking, overlaps = variances / factors, fields @ folds.mT
    along = (folds @ target)[:, None]
    own = powers - np.sum(shrinking * overlaps**2, axis=2)
    matches = fields @ target - np.sum(shrinking * overlaps * along, axis=2)
    misfits = total - np.sum(shrinking * along**2, axis=2) - matches**2 / own
    logs = -0.5 * (misfits + np.log(factors.prod(axis=2) * own / powers))
    return (matches / own).ravel(), logs.ravel()


def _nearby_fields(
    gain: NDArray, whitener: NDArray, positions: NDArray, centres: NDArray
) -> NDArray:
    """Return the main whitened fields of the sites near each centre, (n, 3, rank)."""
    from scipy.spatial import KDTree

    fields = np.zeros((len(centres), 3, whitener.shape[1]))
    nearby = KDTree(positions).query_ball_point(positions[centres], _NEARBY)
    for own, sites in zip(fields, nearby):
        some = flat(gain[sites[:: len(sites) * gain.shape[1] // 30 + 1]]) @ whitener
        mixing = np.linalg.eigh(some @ some.T)[1][:, -3:]
        own[: mixing.shape[1]] = mixing.T @ some / np.sqrt(len(some))
    return fields
