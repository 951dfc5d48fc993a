"""
From a difference to single trials
==================================

Localise what differs between two conditions, and follow that source over trials.
"""

# %%
# This first cell only makes epochs to stand in for yours. Every tone evokes the left
# auditory cortex. A right parietal source answers mostly to deviants, with a size that
# varies from trial to trial.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_sparse_inverse as msi

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg")
forward = msi.template_forward(info)
gain, rng = forward["sol"]["data"], np.random.default_rng(0)
times, is_deviant = np.arange(-20, 51) / 100, rng.random(160) < 0.3
sizes = np.where(is_deviant, 60, 15) * rng.normal(1, 0.3, 160)


def response(place, latency):
    """Return the field of 1 nAm that points up, over time."""
    site = np.linalg.norm(forward["source_rr"] - place, axis=1).argmin()
    wave = 1e-9 * np.exp(-0.5 * ((times - latency) / 0.03) ** 2)
    return np.outer(gain[:, 3 * site + 2], wave)


trials = 6e-9 * gain[:, ::61] @ rng.standard_normal((160, gain[0, ::61].size, 71))
trials += rng.normal(0, 1e-6, trials.shape) + 60 * response((-0.05, 0.01, 0.05), 0.1)
trials += sizes[:, None, None] * response((0.035, -0.025, 0.09), 0.3)
events = np.column_stack([100 * np.arange(160), np.zeros(160, int), 1 + is_deviant])
epochs = mne.EpochsArray(trials, info, events, times[0], dict(standard=1, deviant=2))

# %%
# The auditory response is the same in both conditions, so only the parietal source is
# found.
fit = msi.fit_sources(epochs, contrast=("deviant", "standard"))
fit

# %%
fit.plot_time_courses()

# %%
# For single trials, fit all epochs. Each source's filter then blocks the other source.
both = msi.fit_sources(epochs)
both

# %%
# The result is ordinary epochs, with a channel for each source.
courses = both.apply(epochs)
figures = courses["deviant"].plot_image(picks="source 2", evoked=False)

# %%
# The sizes that are read from single trials follow the true ones.
found = 1e9 * courses.get_data("source 2", tmin=0.28, tmax=0.33).mean(axis=(1, 2))
figure, ax = plt.subplots(figsize=(4.5, 4), layout="constrained")
for name, own in dict(standard=~is_deviant, deviant=is_deviant).items():
    ax.plot(sizes[own], found[own], "o", alpha=0.6, label=name)
ax.set(xlabel="True size (nAm)", ylabel="Size in the trial (nAm)")
ax.legend(frameon=False)
