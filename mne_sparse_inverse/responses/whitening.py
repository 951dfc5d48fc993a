"""The spatial whitener, and the rank that it keeps."""

from contextlib import suppress
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice, check_count
from .._messages import logger, warn
from ..noise.covariance import CLIFF, above_cliff
from ..noise.whiteners import DiagonalWhitener, TriangularWhitener, Whitener, triangular
from ..recordings.channels import require_finite, rows_of
from ..solvers.core.blocks import without

Rank = None | str | dict[str, int]

_ZERO = 1e-12  # eigenvalues below this share of the largest are never kept
_ROUNDING = 1e-7  # what a covariance stored in single precision can resolve
_HARDLY_ANY = 5  # dimensions: a dipole alone has six unknowns
_UNMIXED = 1e-14  # a projector's entries below this are rounding
_NEGATIVE = 1e-5  # more negative than this, and it is no covariance


def check_rank(rank: Any) -> None:
    """Validate the ``rank`` argument."""
    if isinstance(rank, dict):
        for key, value in rank.items():
            check_choice("A key of rank", key, ("meg", "mag", "grad", "eeg"))
            check_count(f"rank[{key!r}]", value, 1)
    elif not (rank is None or isinstance(rank, str) and rank in ("info", "full")):
        raise ValueError(
            f"rank must be None, 'info', 'full' or a dict such as dict(meg=69), "
            f"got {rank!r}."
        )


def make_whitener(
    info: mne.Info,
    noise_cov: mne.Covariance,
    names: list[str],
    kinds: NDArray[np.str_],
    removed: NDArray,
    rank: Rank,
) -> Whitener:
    """Return the whitener, projectors included.

    MEG and EEG are whitened separately, as in MNE.
    """
    covariance = covariance_matrix(noise_cov, names)
    require_finite(covariance, names, "The noise_cov entries")
    if removed.shape[1] >= len(names):
        raise ValueError("The projectors leave nothing of the data. Use more channels.")
    scale = _type_scale(covariance, kinds)
    if noise_cov.data.ndim == 1 and not isinstance(rank, dict) and not _sss(info):
        relative = covariance.diagonal() / scale**2
        if relative.max() < CLIFF * relative.min():  # then the rank is surely full
            logger.info(f"Whitening {len(names)} channels with a diagonal covariance")
            return DiagonalWhitener.of(covariance.diagonal(), removed)
    _check_definite(covariance / np.outer(scale, scale))
    projector = np.eye(len(names)) - removed @ removed.T
    projector[np.abs(projector) < _UNMIXED] = 0
    projected = without(removed, without(removed, covariance).T)
    blocks = []
    for modality, used in (("meg", kinds != "eeg"), ("eeg", kinds == "eeg")):
        n_free = round(float(projector.diagonal()[used].sum()))
        if n_free == 0:
            continue
        rows = projector[used]
        block = projected[np.ix_(used, used)]
        asked = _asked_rank(rank, modality, kinds[used])
        # MNE cuts a given rank in the channels' own units; a rank of ours is found
        # with the sensor types on one scale, where a noise floor is flat.
        scale = np.ones(len(block)) if asked else _type_scale(block, kinds[used])
        scaled = block / np.outer(scale, scale)
        values = np.linalg.eigvalsh(scaled)[::-1][:n_free]
        if modality == "meg" and rank != "full" and not asked:
            n_free = _filtered_rank(info, values, int(used.sum()), noise_cov["diag"])
        n_kept = _choose_rank(values, modality, asked, n_free, estimate=rank is None)
        if n_kept < n_free and 0 < noise_cov["nfree"] <= n_kept + 1:
            warn(
                f"The {modality.upper()} rank of {n_kept} is doubtful: noise_cov comes "
                f"from only {noise_cov['nfree']} samples. Estimate it from more data, "
                "or with method='shrunk'."
            )
        if n_kept <= _HARDLY_ANY and n_kept < len(values) / 2 and not asked:
            warn(
                f"The {modality.upper()} noise_cov has rank {n_kept}, as after keeping "
                "only a few ICA components. That is too little to place a source. Use "
                "fit_components, or remove only the artefacts."
            )
        logger.info(
            f"Whitening {used.sum()} {modality.upper()} channels: rank {n_kept}"
        )
        if n_kept == len(values):
            blocks.append(_whitened(scaled, rows / scale[:, None], n_kept))
        else:  # what is cut must be orthogonal to what is kept, in the channels' units
            vectors = np.linalg.eigh(scaled)[1][:, -n_kept:]
            basis = np.linalg.qr(scale[:, None] * vectors)[0]
            blocks.append(_whitened(basis.T @ block @ basis, basis.T @ rows, n_kept))
    return TriangularWhitener.of(blocks)


def _whitened(covariance: NDArray, rows: NDArray, rank: int) -> NDArray:
    """Whiten ``rank`` independent ones of some rows, given their covariance."""
    from scipy.linalg import lapack, solve_triangular

    root, pivots = lapack.dpstrf(covariance, tol=0.0, lower=True)[:2]
    picked = rows[pivots[:rank] - 1]
    return triangular(solve_triangular(root[:rank, :rank], picked, lower=True))


def covariance_matrix(noise_cov: mne.Covariance, names: list[str]) -> NDArray:
    """Return the full matrix of the named channels, also of a diagonal covariance."""
    rows = rows_of(names, noise_cov.ch_names)
    stored = np.asarray(noise_cov.data, dtype=float)  # big-endian when read from disk
    return np.diag(stored[rows]) if stored.ndim == 1 else stored[rows].take(rows, 1)


def _check_definite(scaled: NDArray) -> None:
    slack = _NEGATIVE * np.linalg.norm(scaled)
    if np.abs(scaled - scaled.T).max() <= slack:
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(scaled + slack * np.eye(len(scaled)))
            return
    raise ValueError(
        "noise_cov is not symmetric positive semi-definite, so it is no "
        "covariance. Estimate it again with mne.compute_covariance."
    )


def _type_scale(matrix: NDArray, kinds: NDArray[np.str_]) -> NDArray:
    """Give every channel the typical standard deviation of its sensor type."""
    scale = np.ones(len(matrix))
    for kind in np.unique(kinds):
        variances = np.abs(matrix.diagonal()[kinds == kind])
        if not variances.any():
            raise ValueError(
                f"noise_cov is zero on all {kind} channels. For noise-free data use "
                "mne.make_ad_hoc_cov(evoked.info)."
            )
        scale[kinds == kind] = np.sqrt(np.median(variances[variances > 0]))
    return scale


def _asked_rank(rank: Rank, modality: str, kinds: NDArray[np.str_]) -> int | None:
    if not isinstance(rank, dict):
        return None
    if modality in rank:
        return rank[modality]
    present = set(kinds.tolist())
    if not present & set(rank):
        return None
    return sum(rank.get(kind, int((kinds == kind).sum())) for kind in present)


def _sss(info: mne.Info) -> dict[str, Any]:
    """Return the record of Maxwell filtering; it is empty if there was none."""
    records = (r.get("max_info", {}).get("sss_info", {}) for r in info["proc_history"])
    return next((record for record in records if "in_order" in record), {})


def _filtered_rank(
    info: mne.Info, values: NDArray, n_channels: int, diagonal: bool
) -> int:
    """Lower the MEG rank to what Maxwell filtering left, less the projectors."""
    if not (sss := _sss(info)):
        return len(values)
    n_inside = (int(sss["in_order"]) + 1) ** 2 - 1
    n_kept = int(np.sum(sss["components"][:n_inside])) - (n_channels - len(values))
    if not 0 < n_kept < len(values):
        return len(values)
    if diagonal or values[n_kept // 4] < 1.5 * values[n_kept]:
        warn(
            f"The MEG rank is doubtful: Maxwell filtering left {n_kept} components, "
            "but noise_cov does not show which, so noise may pass for sources. "
            "Estimate a full covariance from the filtered data, or pass rank='full' to "
            "go on."
        )
        return len(values)
    return n_kept


def _choose_rank(
    values: NDArray, modality: str, asked: int | None, most: int, *, estimate: bool
) -> int:
    """Pick the rank from the eigenvalues, which come largest first."""
    n_positive = int((values > _ZERO * values[0]).sum())
    if asked is not None and asked > n_positive:
        raise ValueError(
            f"rank asks for {asked} {modality.upper()} components, but after the "
            f"projectors noise_cov has only {n_positive}. Lower it, or use rank=None."
        )
    n_kept = asked or min(most, n_positive)
    if (cliff := above_cliff(values[:n_kept])) == n_kept:
        return n_kept
    if not estimate or values[cliff] > _ROUNDING * values[0]:
        warn(
            f"The {modality.upper()} rank is doubtful: the noise falls "
            f"{values[cliff - 1] / values[cliff]:.3g} times after {cliff} of {n_kept} "
            "components, as it does after ICA or interpolation. Using "
            f"{cliff if estimate else n_kept}; pass rank=dict({modality}={cliff}) to "
            "settle it."
        )
    return cliff if estimate else n_kept
