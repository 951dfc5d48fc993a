"""SVB-SCCD's area and its interval, for one tapered patch under a wrong head."""

import numpy as np

import mne_sparse_inverse as msi

from . import harness
from .scenarios import in_coloured_noise

SENSORS = {"MEG, SNR 10": ("meg", 10), "59 electrodes, SNR 30": ("eeg59", 30)}
AREAS = (0, 2, 8, 20)  # cm²
HEADER = ["Sensors", "True area (cm²)", "Runs", "One patch (%)"]
HEADER += ["Within a factor of 2 (%)", "Interval holds it (%)", "Median high / low"]
HEADER += ["Median moment (nAm)"]


def one_run(data, sensors, snr, area, seed):
    case = in_coloured_noise(data, sensors, snr, (1,), seed, 1e-4 * area, tapered=True)
    rows = msi.svb_sccd(*case.inputs, output="fit").table()
    if not rows:
        return False, False, False, np.inf, np.nan
    row = max(rows, key=lambda row: row["gof_percent"])
    low, high = row["area_low_cm2"], row["area_high_cm2"]
    held = low <= area <= high if area else low <= 1
    is_close = area / 2 <= row["area_cm2"] <= 2 * area
    return len(rows) == 1, is_close, held, high / low, row["amplitude_nAm"]


def main():
    options, rows = harness.arguments(__doc__, runs=20), []
    for name, setup in SENSORS.items():
        seeds = options.seed + np.arange(len(AREAS) * options.runs)
        cases = [
            (options.data, *setup, a, s)
            for a, s in zip(np.repeat(AREAS, options.runs), seeds)
        ]
        results = np.reshape(harness.in_parallel(one_run, cases), (len(AREAS), -1, 5))
        for area, runs in zip(AREAS, results):
            one, close, held = (
                f"{100 * share:.0f}" for share in runs[:, :3].mean(axis=0)
            )
            width = f"{np.median(runs[:, 3]):.1f}"
            cells = (
                one,
                close * bool(area),
                held,
                width,
                round(np.nanmedian(runs[:, 4])),
            )
            rows.append([name, area or "point", len(runs), *cells])
    harness.report(options.out, "accuracy_patches", HEADER, rows)


if __name__ == "__main__":
    main()
