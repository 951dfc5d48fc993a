"""
Where a rhythm changes
======================

Localise a fall of the motor rhythm, which the average of the trials does not show.
"""

# %%
# This first cell only makes epochs to stand in for yours. The left hand area has a
# rhythm of 11 Hz, with another phase in each trial. It weakens when the hand moves.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_sparse_inverse as msi

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg")
forward = msi.template_forward(info)
gain, rng = forward["sol"]["data"], np.random.default_rng(0)
times = np.arange(-200, 250) / 100
site = np.linalg.norm(forward["source_rr"] - (-0.04, 0.01, 0.095), axis=1).argmin()
phases = 2 * np.pi * (11 * times + rng.random((40, 1, 1)))
rhythm = np.interp(times, [0, 0.4], [50e-9, 15e-9]) * np.sin(phases)
trials = 4e-9 * gain[:, ::61] @ rng.standard_normal((40, gain[0, ::61].size, 450))
trials += rng.normal(0, 1e-6, trials.shape) + gain[:, [3 * site + 2]] * rhythm
epochs = mne.EpochsArray(trials, info, tmin=times[0])

# %%
# We compare the movement with the two seconds before it. A negative ``change_db`` is a
# fall of power.
fit = msi.fit_rhythms(epochs, band=(8, 13), tmin=0.5, baseline=(-2, 0))
for row in fit.table():
    print(
        "{region}, {hemisphere}: {change_db:.1f} dB at {peak_hz:.1f} Hz".format(**row)
    )

# %%
fit.plot_brain(views=["left", "dorsal"])

# %%
# ``fit.apply`` gives the source's signal in each trial, for MNE's time-frequency tools.
freqs = np.arange(5.0, 26.0)
power = fit.apply(epochs).compute_tfr("morlet", freqs, picks="dipole", average=True)
power.apply_baseline((-1.5, -0.5), "logratio").crop(-1.2, 1.8)
figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
image = ax.pcolormesh(power.times, freqs, 10 * power.data[0], cmap="RdBu_r")
image.set_clim(-10, 10)
ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
bar = figure.colorbar(image, label="Change of power (dB)")
