"""
A real recording
================

Find the hand area in a 256-channel EEG response to shocks at the right wrist.
"""

# %%
# This average of 6,000 shocks to the median nerve comes with Uwe Graichen's SpharaPy
# package, under the BSD-3 licence. Its values are in microvolts, and its positions are
# in millimetres with the nose along +x. The electrodes' names cannot show that turn, so
# we undo it ourselves.
import matplotlib.pyplot as plt
import mne
import numpy as np
from spharapy.datasets import load_eeg_256_channel_study

import mne_sparse_inverse as msi

recording = load_eeg_256_channel_study()
names, (ahead, left, up) = recording["labellist"].tolist(), recording["vertlist"].T
places = dict(zip(names, 1e-3 * np.column_stack([-left, ahead, up])))
info = mne.create_info(names, 2048.0, "eeg")
info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
evoked = mne.EvokedArray(
    1e-6 * recording["eegdata"], info, tmin=-102 / 2048, baseline=(None, -0.005)
)
figure = evoked.plot_joint([0.014, 0.03, 0.045])

# %%
# The volley reaches the cortex after about 18 ms, and we fit its first waves there. The
# caution is fair: with only an average, the noise has to come from 50 ms of baseline.
# Pass your epochs when you have them.
fit = msi.fit_sources(evoked, tmin=0.018, tmax=0.04)
fit

# %%
# The strongest source lies at the left central sulcus, opposite the shocked hand. The
# head is a template, so the circle that holds it with 90 % probability spans both
# banks. The other source is deep, beside the brainstem.
fit.plot_mri()

# %%
# The two dipoles explain most of the map at their peaks.
fit.plot_topographies()

# %%
# Both sources can be read from the whole recording. The deep one is already active at
# 14 ms, too early for the cortex. It stands for the brainstem, where the template has
# no sources: activity from outside the cortex lands on the nearest cortex.
courses = fit.apply(evoked).crop(0.005)
figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for row, course in zip(fit.table(), courses.data):
    ax.plot(1e3 * courses.times, 1e9 * course, label=row["region"])
ax.set(xlabel="Time (ms)", ylabel="Moment (nAm)")
ax.legend(frameon=False)
