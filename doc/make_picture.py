"""Draw the picture of the README and the front page: ``python doc/make_picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import mne_sparse_inverse as msi

meg, eeg = (
    msi.simulation.template_head(*key) for key in (("meg", "ico4"), ("eeg", "ico5"))
)
near = [(-0.042, 0.005, 0.095), (-0.055, 0.015, 0.05)]
cases = (
    ("irtf_mxne", meg, msi.simulation.simulate_transients(meg, near=near), "pial"),
    ("svb_sccd", eeg, msi.simulation.simulate_patches(eeg, 2), "inflated"),
)
figure, axes = plt.subplots(1, 4, figsize=(12, 2.7), layout="constrained")
for (brain, curves), (method, head, truth, surface) in zip(axes.reshape(2, 2), cases):
    fit = msi.apply_sparse_inverse(
        truth.evoked, head.forward, truth.noise_cov, method, output="fit"
    )
    plotter = fit.plot_brain(
        head.subjects_dir, surface=surface, views="left", show=False
    )
    brain.imshow(plotter.screenshot()[70:-70, 15:-15])
    brain.set_title(method, family="monospace")
    brain.set_axis_off()
    for line in fit.plot_time_courses(show=False).axes[0].lines[1:]:
        curves.plot(*line.get_data(), color=line.get_color())
    curves.set(xlabel="Time (ms)", ylabel="nAm")
    curves.spines[["top", "right"]].set_visible(False)
axes[-1].set_xlim(230, 580)
figure.savefig(
    Path(__file__).parent / "_static" / "sources.png", dpi=110, bbox_inches="tight"
)
