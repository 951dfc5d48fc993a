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
# The wave at 14 ms arises in the brainstem. The largest wave, at 30 ms, is cortical,
# and we fit its peak.
fit = msi.fit_sources(evoked, tmin=0.028, tmax=0.032)
fit

# %%
# The source lies at the left central sulcus, opposite the shocked hand. The head is a
# template, so the circle that holds it with 90 % probability spans both banks.
fit.plot_mri()

# %%
# One dipole explains most of the map.
fit.plot_topographies()

# %%
# Its time course can be read from the whole recording, where the later wave at 60 ms
# comes from the same place.
course = fit.apply(evoked).crop(0.005)
figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.plot(1e3 * course.times, 1e9 * course.data[0])
ax.set(xlabel="Time (ms)", ylabel="Moment (nAm)")

# %%
# The template has sources in the cortex only. A window that reaches back to the
# brainstem's waves therefore adds a source on the nearest cortex, deep in the temporal
# lobe. For such activity, pass a forward with a volume source space.
msi.fit_sources(evoked, tmin=0.018, tmax=0.04)
