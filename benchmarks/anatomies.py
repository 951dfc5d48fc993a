"""The true heads of the EEG simulations, and the forward that their owners would have.

``sample`` has the template's folds, and a skull of 0.6, 1 or 2 times the usual
conductivity. The four ``PEOPLE`` have their own cortex, and one skull each.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_sparse_inverse.heads.cache import cached, cached_forward
from mne_sparse_inverse.heads.mesh import source_mesh
from mne_sparse_inverse.simulation import Head
from mne_sparse_inverse.simulation.focal import cortical_model
from mne_sparse_inverse.solvers.core.graph import edge_lengths

from . import recordings

SAMPLE_SKULLS = (0.6, 1.0, 2.0)
# How many times better each person's brain conducts than their skull.
PEOPLE = {"sub-01": 20, "sub-04": 34, "sub-06": 50, "sub-09": 70}
ASSUMED_RATIO = 50


class Anatomy(NamedTuple):
    """A fine cortex, and what each source gives at each scalp vertex."""

    mni: np.ndarray  # (n_sources, 3) in mm
    normals: np.ndarray
    areas: np.ndarray
    edges: np.ndarray
    regions: np.ndarray  # (n_sources,) names in aparc; empty on the medial wall
    potentials: np.ndarray  # (n_skulls, n_scalp, n_sources) in V/Am
    scalp: np.ndarray  # (n_scalp, 3) in m, MRI frame
    triangles: np.ndarray
    to_mri: np.ndarray  # (4, 4) from MNI


def person_of(seed):
    """Return one of the four people, in turns."""
    return list(PEOPLE)[seed % len(PEOPLE)]


def subjects_dir(folder, subject):
    return Path(folder) / ("subjects" if subject == "sample" else "people")


@cache
def anatomy(folder, subject="sample"):
    def write(path):
        np.savez(path, **_compute_anatomy(folder, subject)._asdict())

    def read(path):
        with np.load(path) as stored:
            return Anatomy(**stored)

    return cached(f"anatomy-{subject}.npz", write, read)


@cache
def graph(folder, subject="sample"):
    head = anatomy(folder, subject)
    return edge_lengths(head.edges, 1e-3 * head.mni)


def on_scalp(head, points):
    """Return the weights, (n, n_scalp), that read the scalp under points (MRI, m)."""
    centre = head.scalp.mean(axis=0)
    corners = np.linalg.inv(head.scalp[head.triangles] - centre)
    shares = np.einsum("pk,tkc->ptc", points - centre, corners)
    hit = shares.min(axis=2).argmax(axis=1)
    shares = shares[np.arange(len(points)), hit]
    weights = np.zeros((len(points), len(head.scalp)))
    np.put_along_axis(weights, head.triangles[hit], shares, axis=1)
    return weights / weights.sum(axis=1, keepdims=True)


def own_forward(folder, subject, names, points):
    """Return a person's forward for electrodes at points (MRI, m).

    It has their true shapes, the usual skull, and every fourth vertex.
    """
    forward, potentials = _own_head(folder, subject, tuple(names))
    head, forward = anatomy(folder, subject), forward.copy()
    reading = on_scalp(head, points)
    forward["sol"]["data"][:] = reading.astype(np.float32) @ potentials
    forward["_orig_sol"] = forward["sol"]["data"].copy()  # what MNE writes to a file
    places = mne.transforms.apply_trans(forward["mri_head_t"], reading @ head.scalp)
    for channel, place in zip(forward["info"]["chs"], places):
        channel["loc"][:3] = place
    return forward


@cache
def _own_head(folder, subject, names):
    """Return a forward of any electrodes, and its sources' potentials on the scalp."""
    root, bem = subjects_dir(folder, subject), _bem(folder, subject, ASSUMED_RATIO)

    def build():
        src = mne.setup_source_space(subject, "all", subjects_dir=root, add_dist=False)
        for space in src:
            space["inuse"][np.arange(space["np"]) % 4 > 0] = 0
            space["vertno"] = np.flatnonzero(space["inuse"])
            space["nuse"] = len(space["vertno"])
        fiducials = mne.coreg.get_mni_fiducials(subject, root)
        trans = mne.channels.compute_native_head_t(
            mne.channels.DigMontage(dig=fiducials, ch_names=[])
        )
        info = mne.create_info(list(names), 1000.0, "eeg")
        places = dict(zip(names, bem["surfs"][0]["rr"]))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        return mne.make_forward_solution(info, trans, src, bem, mindist=3.0)

    forward = cached_forward(f"own-{subject}-{len(names)}", build)
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    points = mne.transforms.apply_trans(to_mri, forward["source_rr"]).repeat(3, axis=0)
    axes = np.tile(to_mri["trans"][:3, :3].T, (forward["nsource"], 1))
    return forward, _scalp_potentials([bem], points, axes)[0]


def _bem(folder, subject, ratio):
    def write(path):
        root, conductivity = subjects_dir(folder, subject), (0.3, 0.3 / ratio, 0.3)
        surfaces = mne.make_bem_model(subject, 3, conductivity, root)
        mne.write_bem_solution(path, mne.make_bem_solution(surfaces))

    return cached(f"{subject}-{ratio}-bem-sol.fif", write, mne.read_bem_solution)


def _compute_anatomy(folder, subject):
    root = subjects_dir(folder, subject)
    if subject == "sample":
        skulls = [skull * recordings.SKULL for skull in SAMPLE_SKULLS]
        spacing, bems = "ico5", [recordings.bem(folder, skull) for skull in skulls]
    else:
        spacing, bems = "all", [_bem(folder, subject, PEOPLE[subject])]
    scalp = bems[0]["surfs"][0]
    places = {f"E{i}": point for i, point in enumerate(scalp["rr"][:8])}
    info = mne.create_info(list(places), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    src = mne.setup_source_space(subject, spacing, subjects_dir=root, add_dist=False)
    forward = mne.make_forward_solution(info, None, src, bems[-1], mindist=3.0)
    normals = np.vstack([s["nn"][s["vertno"]] for s in forward["src"]])
    potentials = _scalp_potentials(bems, forward["source_rr"], normals)
    gain = forward["sol"]["data"].reshape(len(places), -1, 3)
    known = np.einsum("nsk,sk->ns", gain, normals)
    assert np.allclose(potentials[-1, : len(places)], known, atol=1e-3 * known.std())
    edges, areas = source_mesh(
        cortical_model(Head(info, forward, mne.make_ad_hoc_cov(info)))
    )
    to_mni = mne.read_talxfm(subject, root)["trans"]
    mni = 1e3 * mne.transforms.apply_trans(to_mni, forward["source_rr"])
    regions = _regions(root / subject, forward["src"])
    parts = potentials, scalp["rr"], scalp["tris"], np.linalg.inv(to_mni)
    return Anatomy(mni, normals, areas, edges, regions, *parts)


def _regions(folder, src):
    from nibabel.freesurfer import read_annot

    found = []
    for hemi, space in zip(("lh", "rh"), src):
        numbers, _, names = read_annot(folder / "label" / f"{hemi}.aparc.annot")
        for number in numbers[space["vertno"]]:
            name = names[max(number, 0)].decode()
            found.append("" if name in ("unknown", "corpuscallosum") else name)
    return np.array(found)


def _scalp_potentials(bems, points, normals):
    """Return each BEM's potentials at its scalp vertices, (n_bems, n_scalp, n_sources).

    This is several times quicker than MNE's forwards: it needs one direction instead
    of three, and all skulls share the potentials in an infinite medium.
    """
    surfaces = bems[0]["surfs"]
    vertices = np.vstack([s["rr"] for s in surfaces])
    counts = [s["np"] for s in surfaces]
    along = vertices @ normals.T - np.vecdot(points, normals)
    unbounded = along / (4 * np.pi * cdist(vertices, points) ** 3)
    rows = [
        b["solution"][: counts[0]] * np.repeat(b["source_mult"], counts) for b in bems
    ]
    return np.array([each @ unbounded for each in rows], np.float32)
