"""
A group on one template
=======================

Morph six subjects' sources to a template, and count where they agree.
"""

# %%
# Our subjects share the template's anatomy, but differ in their source grids and in
# where their sources lie. With real ones, read each fit with ``msi.read_fit``.
import mne
import numpy as np
import pyvista

import mne_sparse_inverse as msi

rng = np.random.default_rng(0)
maps = []
for spacing in ["ico4", "oct6"] * 3:
    head = msi.simulation.template_head("meg", spacing)
    sites = rng.normal([(-0.045, 0.0, 0.09), (0.055, 0.015, 0.05)], 0.003)
    evoked = msi.simulation.simulate_focal(head, near=sites, rng=rng).evoked
    fit = msi.irmxne(evoked, head.forward, head.noise_cov, output="fit")

    # Sparse sources of different subjects never share a vertex, so spread them.
    morph = mne.compute_source_morph(
        head.forward["src"], "fsaverage5", "fsaverage5", head.subjects_dir, smooth=12
    )
    peak = morph.apply(fit.to_dense()).data.max(axis=1).reshape(2, -1)
    maps.append(peak > 0.3 * peak.max(axis=1, keepdims=True))

# %%
# The colour is the number of subjects with a source nearby.
counts = np.sum(maps, axis=0)
plotter = pyvista.Plotter(shape=(1, 2), window_size=[1100, 480], border=False)
for i, hemi in enumerate(["lh", "rh"]):
    surface = mne.read_surface(
        head.subjects_dir / "fsaverage5" / "surf" / f"{hemi}.inflated"
    )
    plotter.subplot(0, i)
    plotter.add_mesh(
        pyvista.PolyData.from_regular_faces(*surface),
        scalars=counts[i],
        cmap=[
            "#d0d0d0",
            "#fee391",
            "#fec44f",
            "#fe9929",
            "#ec7014",
            "#cc4c02",
            "#8c2d04",
        ],
        clim=(-0.5, 6.5),
        smooth_shading=True,
        ambient=0.2,
        scalar_bar_args=dict(title="Subjects", n_labels=0),
        annotations={n: str(n) for n in range(7)},
    )
    plotter.view_yz(negative=hemi == "lh")
    plotter.camera.zoom(1.5)
plotter.show()
