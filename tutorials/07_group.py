"""
A group study
=============

Find one set of sources for twelve subjects, and test where two conditions differ.
"""

# %%
# This first cell only makes subjects to stand in for yours. Both auditory cortices
# answer a tone, and the right one answers more when the tone is attended. The sources'
# places, the latency and the number of trials differ from person to person.
import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg")
forward = msi.template_forward(info)
gain, rng = forward["sol"]["data"], np.random.default_rng(0)
times, subjects = np.arange(-10, 31) / 100, {}
for name in "ABCDEFGHIJKL":
    places = rng.normal([(-0.05, 0.01, 0.05), (0.05, 0.01, 0.05)], 0.004)
    sites = cdist(places, forward["source_rr"]).argmin(axis=1)
    wave = 1e-9 * np.exp(-0.5 * ((times - rng.normal(0.1, 0.008)) / 0.025) ** 2)
    codes = rng.integers(1, 3, rng.integers(60, 90))
    sizes = np.array([(30, 30), (30, 50)])[codes - 1] * rng.normal(1, 0.2)
    trials = (sizes @ gain[:, 3 * sites + 2].T)[:, :, None] * wave
    background = rng.normal(0, 6e-9, (len(codes), gain[0, ::61].size, len(times)))
    trials += gain[:, ::61] @ background + rng.normal(0, 1e-6, trials.shape)
    events = np.column_stack([100 * np.arange(len(codes)), 0 * codes, codes])
    conditions = dict(ignored=1, attended=2)
    subjects[name] = mne.EpochsArray(trials, info, events, times[0], conditions)

# %%
# With your own data, the values of this dict can be the paths of the files.
study = msi.fit_study(subjects)
study

# %%
study.plot_brain()

# %%
# Each subject has a waveform for each source and condition. The test between two
# conditions is corrected over sources and time.
for cluster in study.compare("attended", "ignored"):
    if cluster["p_value"] <= 0.05:
        print({key: round(value, 3) for key, value in cluster.items()})
study.plot_time_courses()

# %%
# For statistics of your own, take the waveforms in long form.
study.to_data_frame().head()
