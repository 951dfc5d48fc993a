"""SVB-SCCD: the paper's scenarios, and a patch's area under a wrong head."""

import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse import simulation as sim

from ..scenarios import in_coloured_noise
from .caps import template_head
from .scorecard import Measure, Study, hits

SCENARIOS = {1: "distant patches", 2: "two close patches", 3: "three close patches"}
SENSORS = (("meg", 10), ("eeg59", 30))  # with their SNR


def scenario_run(data, scenario, seed):
    """Return whether three patches are found, their correlation and their DLE."""
    cap = template_head("eeg", "ico5")
    truth = sim.simulate_patches(cap, scenario, rng=seed)
    fit = msi.svb_sccd(truth.evoked, cap.forward, truth.noise_cov, output="fit")
    points, is_found = cap.forward["source_rr"], fit.to_dense().data.any(axis=1)
    error = sim.dipole_localisation_error(
        points[np.concatenate(truth.patches)], points[is_found]
    )
    return len(fit.dipoles) == 3, sim.signal_correlation(truth, fit), 1e3 * error


def area_run(data, areas, seed):
    """Return whether one tapered patch is found as one, and what its interval holds."""
    area, setup = areas[seed // 2 % len(areas)], SENSORS[seed % 2]
    case = in_coloured_noise(data, *setup, (1,), seed, 1e-4 * area, tapered=True)
    rows = msi.svb_sccd(*case.inputs, output="fit").table()
    if not rows:
        return False, False, []
    row = max(rows, key=lambda row: row["gof_percent"])
    low, high = row["area_low_cm2"], row["area_high_cm2"]
    return len(rows) == 1, low <= area <= high if area else low <= 1, high / low


_PAPERS = [
    hits("Found as three"),
    Measure("Correlation of the time courses (%)", 1, least_error=0.2),
    Measure("DLE (mm)", -1, least_error=0.1),
]
_AREAS = [
    hits("One patch"),
    hits("The interval holds the area"),
    Measure("Its high end over its low, median", -1, "median", 0.3),
]
STUDIES = [
    *(
        Study(
            f"The paper's {title}",
            scenario_run,
            (number,),
            24 if number == 3 else 8,
            _PAPERS,
            False,
        )
        for number, title in SCENARIOS.items()
    ),
    Study("A point or 2 cm²", area_run, ((0, 2),), 24, _AREAS),
    Study("8 or 20 cm²", area_run, ((8, 20),), 16, _AREAS),
]
