"""
Your own files
==============

Go from three FIF files to a saved fit.
"""

# %%
# This first cell only makes files to stand in for yours. Replace the four paths.
import tempfile
from pathlib import Path

import mne

import mne_sparse_inverse as msi

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
evoked_path, forward_path, cov_path = (
    folder / f"sub-{kind}.fif" for kind in ("ave", "fwd", "cov")
)
head = msi.simulation.template_head("meg", "ico4")
subjects_dir = head.subjects_dir

msi.simulation.simulate_focal(head, 3).evoked.save(evoked_path)
head.forward.save(forward_path)
head.noise_cov.save(cov_path)

# %%
# Read them, mark bad channels, and crop to the response. Projectors, the reference
# and the rank are taken care of.
evoked = mne.read_evokeds(evoked_path, condition=0).crop(0.07, 0.14)
evoked.info["bads"] = [evoked.ch_names[10]]
forward = mne.read_forward_solution(forward_path)
noise_cov = mne.read_cov(cov_path)

fit = msi.irmxne(evoked, forward, noise_cov, output="fit")
fit

# %%
# Save the fit, which then plots without the forward. To put all its figures in one
# page, use ``fit.report(subjects_dir).save("report.html")``.
fit.save(folder / "sub-fit.h5")
msi.read_fit(folder / "sub-fit.h5").plot_brain(subjects_dir, surface="pial")

# %%
# For MNE's label and morphing functions, use the estimate on all sources.
hemispheres = [
    mne.Label(s["vertno"], hemi=h) for s, h in zip(forward["src"], ("lh", "rh"))
]
courses = mne.extract_label_time_course(
    fit.to_dense(), hemispheres, forward["src"], mode="max"
)
print((1e9 * courses.max(axis=1)).round(), "nAm at most, left and right")
scratch.cleanup()

# %%
# The same from a shell:
#
# .. code-block:: bash
#
#     mne-sparse-inverse fit sub-ave.fif sub-fwd.fif sub-cov.fif \
#         --tmin 0.07 --tmax 0.14 --subjects-dir subjects --out results
