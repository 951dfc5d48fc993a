"""
Transients and slow waves with irTF-MxNE
========================================

Recover a sharp transient and three slow waves from noise as strong as the signal.
"""

# %%
import matplotlib.pyplot as plt

import mne_sparse_inverse as msi

head = msi.simulation.template_head("meg", "ico4")
sites = [(-0.042, 0.005, 0.095), (0.052, 0.015, 0.062)]
truth = msi.simulation.simulate_transients(head, near=sites, snr=1)

inputs = truth.evoked, head.forward, truth.noise_cov
fit = msi.irtf_mxne(*inputs, pick_ori="normal", output="fit")
fit.plot_brain(head.subjects_dir, surface="inflated")

# %%
# irMxNE finds the same sites, with a little more noise in the time courses.
plain = msi.irmxne(*inputs, pick_ori="normal")
fig, axes = plt.subplots(2, sharex=True, figsize=(8, 4.5), layout="constrained")
times = 1e3 * truth.evoked.times
for i, ax in enumerate(axes):
    ax.plot(times, 1e9 * plain.data[i], color="0.7", label="irMxNE")
    ax.plot(
        times, 1e9 * fit.stc.data[i], color=["#D55E00", "#0072B2"][i], label="irTF-MxNE"
    )
    ax.plot(times, 1e9 * truth.time_courses[i], "k:", label="truth")
    ax.set_ylabel(f"Source {i + 1} (nAm)")
axes[0].legend(frameon=False, ncols=3)
axes[1].set_xlabel("Time (ms)")

# %%
# The transient needs the short window; slow waves can use the long one.
fit.plot_atoms()
