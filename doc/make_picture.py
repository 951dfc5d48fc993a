"""Draw the picture of the README and the front page: ``python doc/make_picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import mne_sparse_inverse as msi
from mne_sparse_inverse.cli.demo import WINDOW, median_nerve_average

evoked = median_nerve_average()
fit = msi.fit_sources(evoked, tmin=WINDOW[0], tmax=WINDOW[1])
(row,) = fit.table()

figure, (sensors, brain, course) = plt.subplots(
    1, 3, figsize=(11, 3), layout="constrained"
)
shown = evoked.copy().crop(0.005, 0.1).set_eeg_reference(verbose=False)
sensors.plot(1e3 * shown.times, 1e6 * shown.data.T, color="0.35", linewidth=0.2)
sensors.set(title="256 electrodes", ylabel="µV")
brain.imshow(fit.plot_brain(views="left", show=False).screenshot()[70:-70, 15:-15])
brain.set_title(f"Left {row['region']}, probability {row['probability']:.2f}")
brain.set_axis_off()
course.plot(1e3 * shown.times, 1e9 * fit.apply(shown).data[0])
course.set(title="The source's time course", ylabel="nAm")
for ax in (sensors, course):
    ax.axvspan(1e3 * WINDOW[0], 1e3 * WINDOW[1], color="0.88", zorder=0)
    ax.set_xlabel("Time (ms)")
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parent / "_static" / "sources.png", dpi=110)
