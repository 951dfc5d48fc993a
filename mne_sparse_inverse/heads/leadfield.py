"""Lead fields from other programs, as MNE's forward solutions."""

from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._messages import warn
from ..recordings.channels import require_finite
from ..recordings.consistency import unfit_kinds
from ..solvers.core.graph import components
from .mesh import triangle_sides

_FIFF = mne.io.constants.FIFF
_LARGEST = 0.5  # m: no source lies further from the origin


def forward_from_leadfield(
    leadfield: ArrayLike,
    info: mne.Info,
    positions: ArrayLike,
    *,
    normals: ArrayLike | None = None,
    triangles: ArrayLike | None = None,
) -> mne.Forward:
    """Wrap a lead field from Brainstorm, FieldTrip or a finite-element solver.

    Parameters
    ----------
    leadfield : array_like
        In V, T or T/m per Am. Fixed orientations have shape (n_channels, n_sources).
        Free ones have (n_channels, n_sources, 3) or (n_channels, 3 * n_sources), with
        x, y and z of each source in turn. Rows follow the MEG and EEG channels of
        ``info``, bad ones included, or all its channels.
    info : mne.Info
        The sensors.
    positions : array_like, shape (n_sources, 3)
        In metres, in MNE's head frame: x to the right ear, y to the nose.
    normals : array_like, shape (n_sources, 3) | None
        The cortical normals, or the fixed orientations. By default the mesh's.
    triangles : array_like of int, shape (n_triangles, 3) | None
        The mesh, as indices into ``positions`` from zero. Each of its connected
        parts joins the hemisphere on whose side it lies. :func:`svb_sccd` needs it
        for sources on a surface.

    Returns
    -------
    forward : mne.Forward
        With a mesh, the left hemisphere comes first, and each numbers its vertices
        from zero in the given order.
    """
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an Info, got {type(info).__name__}.")
    points = _vectors("positions", positions)
    if np.abs(points).max() > _LARGEST:
        raise ValueError(
            f"positions reach {np.abs(points).max():.3g}, so they are not in metres. "
            "Divide millimetres by 1000, or centimetres by 100."
        )
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    if not len(picks):
        raise ValueError(unfit_kinds(info))
    gain = _gain(leadfield, info, picks, len(points))
    mesh = None if triangles is None else _triangles(triangles, len(points))
    is_fixed = gain.shape[2] == 1
    if is_fixed and normals is None and mesh is None:
        warn(
            "The lead field has fixed orientations but no normals, so all dipoles will "
            "be reported as pointing up. Pass normals."
        )
    directions = _normals(normals, points, mesh)
    if mesh is None:
        order, spaces = np.arange(len(points)), [_space(points, directions)]
    else:
        order, spaces = _hemispheres(points, directions, mesh)
    data = gain[:, order].reshape(len(gain), -1)
    sensors = mne.pick_info(info, picks, verbose="error")
    identity = mne.Transform("mri", "head")
    origin = dict(
        mri_file="", mri_id=None, meas_file="", meas_id=None, mri_head_t=identity
    )
    kept = {key: sensors[key] for key in ("chs", "dev_head_t", "custom_ref_applied")}
    names = sensors.ch_names
    orientation = _FIFF.FIFFV_MNE_FIXED_ORI if is_fixed else _FIFF.FIFFV_MNE_FREE_ORI
    return mne.Forward(
        source_ori=orientation,
        _orig_source_ori=orientation,
        surf_ori=is_fixed,
        coord_frame=_FIFF.FIFFV_COORD_HEAD,
        nsource=len(points),
        nchan=len(names),
        sol=dict(
            data=data,
            nrow=len(data),
            ncol=data.shape[1],
            row_names=list(names),
            col_names=[],
        ),
        _orig_sol=data.copy(),
        sol_grad=None,
        mri_head_t=identity,
        info=mne.Info(
            **kept, **origin, ch_names=list(names), nchan=len(names), bads=[], comps=[]
        ),
        src=mne.SourceSpaces(spaces),
        source_rr=points[order],
        source_nn=directions[order]
        if is_fixed
        else np.tile(np.eye(3), (len(points), 1)),
    )


def _vectors(name: str, values: ArrayLike) -> NDArray:
    array = np.array(values, dtype=float)
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise ValueError(f"{name} must have shape (n_sources, 3), got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} hold NaN or infinite values. Leave those sources out."
        )
    return array


def _gain(leadfield: ArrayLike, info: mne.Info, picks: NDArray, count: int) -> NDArray:
    """Return the rows of the sensors, (n_channels, n_sources, 1 or 3)."""
    gain = np.asarray(leadfield, dtype=float)
    columns = ((count,), (3 * count,), (count, 3))
    if gain.shape[1:] not in columns or len(gain) not in (len(picks), info["nchan"]):
        shapes = " or ".join(str((len(picks), *shape)) for shape in columns)
        raise ValueError(
            f"For {len(picks)} MEG and EEG channels and {count} positions, leadfield "
            f"must have shape {shapes}, got {gain.shape}. Channels come first."
        )
    gain = (gain if len(gain) == len(picks) else gain[picks]).reshape(len(picks), -1)
    good = [
        i for i, pick in enumerate(picks) if info.ch_names[pick] not in info["bads"]
    ]
    require_finite(
        gain[good], [info.ch_names[i] for i in picks[good]], "The lead fields"
    )
    return gain.reshape(len(picks), count, -1)


def _triangles(triangles: ArrayLike, count: int) -> NDArray:
    mesh = np.asarray(triangles)
    if mesh.ndim != 2 or mesh.shape[1] != 3 or not len(mesh) or (mesh % 1).any():
        raise ValueError(
            f"triangles must be whole numbers of shape (n, 3), got shape {mesh.shape}."
        )
    if mesh.min() < 0 or mesh.max() >= count:
        raise ValueError(
            f"triangles must index the positions from 0 to {count - 1}, got "
            f"{mesh.min()} to {mesh.max()}. MATLAB counts from 1: subtract 1."
        )
    return mesh.astype(np.intp)


def _normals(given: ArrayLike | None, points: NDArray, mesh: NDArray | None) -> NDArray:
    normals = np.zeros_like(points) if given is None else _vectors("normals", given)
    if normals.shape != points.shape or given is not None and not normals.any(1).all():
        raise ValueError(
            f"normals must have shape {points.shape}, like positions, and none may be "
            f"zero; got shape {normals.shape}."
        )
    if given is None and mesh is not None:
        first, second, third = points[mesh].transpose(1, 0, 2)
        np.add.at(normals, mesh, np.cross(second - first, third - first)[:, None])
        # Programs differ in how they wind their triangles.
        normals *= np.sign(np.vdot(normals, points - points.mean(axis=0))) or 1.0
    normals[~normals.any(axis=1)] = (0.0, 0.0, 1.0)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _hemispheres(
    points: NDArray, normals: NDArray, mesh: NDArray
) -> tuple[NDArray, list[dict[str, Any]]]:
    """Return the order of the sources, left first, and both source spaces."""
    part = components(triangle_sides(mesh), len(points))
    middle = (
        points[:, 0].mean() if np.ptp(np.sign(np.bincount(part, points[:, 0]))) else 0
    )
    on_right = (np.bincount(part, points[:, 0] - middle) > 0)[part]
    spaces = []
    sides = _FIFF.FIFFV_MNE_SURF_LEFT_HEMI, _FIFF.FIFFV_MNE_SURF_RIGHT_HEMI
    for side, own in zip(sides, (~on_right, on_right)):
        triangles = (np.cumsum(own) - 1)[mesh[own[mesh[:, 0]]]]
        surface = dict(type="surf", id=side, tris=triangles, use_tris=triangles)
        counts = dict(ntri=len(triangles), nuse_tri=len(triangles))
        spaces.append(_space(points[own], normals[own]) | surface | counts)
    return np.argsort(on_right, kind="stable"), spaces


def _space(points: NDArray, normals: NDArray) -> dict[str, Any]:
    absent = "tris use_tris nearest nearest_dist pinfo patch_inds dist dist_limit"
    return dict.fromkeys([*absent.split(), "subject_his_id"]) | dict(
        type="discrete",
        id=_FIFF.FIFFV_MNE_SURF_UNKNOWN,
        coord_frame=_FIFF.FIFFV_COORD_HEAD,
        rr=points.copy(),
        nn=normals.copy(),
        np=len(points),
        nuse=len(points),
        inuse=np.ones(len(points), dtype=int),
        vertno=np.arange(len(points)),
        ntri=0,
        nuse_tri=0,
    )
