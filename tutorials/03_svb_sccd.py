"""
The extent of a spike with SVB-SCCD
===================================

Outline three patches over which an epileptic spike spreads, from 91 electrodes.
"""

# %%
import mne_sparse_inverse as msi

head = msi.simulation.template_head("eeg", "ico5")
truth = msi.simulation.simulate_patches(head, area=6e-4)  # 6 cm² each

fit = msi.svb_sccd(truth.evoked, head.forward, truth.noise_cov, output="fit")
fit

# %%
fit.plot_brain(head.subjects_dir, surface="inflated", views=["left", "dorsal", "back"])

# %%
# The time courses show where the spike starts.
fig = fit.plot_time_courses()
limits = fig.axes[0].set_xlim(230, 560)

# %%
# Each patch has an ``mne.Label``, for use with the rest of MNE.
for patch in fit.patches:
    print(patch, patch.label)
