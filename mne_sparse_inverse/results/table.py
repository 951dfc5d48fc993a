"""The table of sources, as records, HTML and CSV."""

import csv
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PathLike
from .anatomy import mni_positions, region_names, subject_folder
from .record import HasSources
from .study_record import StudyRecord

Row = dict[str, Any]

COLUMNS = (
    "source hemisphere region x_mm y_mm z_mm mni_x_mm mni_y_mm mni_z_mm peak_ms "
    "amplitude_nAm gof_percent area_cm2 volume_cm3 radius_mm p_value "
    "area_low_cm2 area_high_cm2 mri_x_mm mri_y_mm mri_z_mm"
).split()
_SMALLEST_P = 0.001  # the noise model says little of rarer events
_MIDLINE = 0.001  # m


def source_table(
    fit: HasSources, subjects_dir: PathLike | None, atlas: PathLike | None = None
) -> list[Row]:
    """Describe each generator; None stands for what is not known."""
    geometry, generators = fit.geometry, fit.generators
    folder = subject_folder(geometry, subjects_dir)
    points = np.reshape([generator.position for generator in generators], (-1, 3))
    regions = region_names(
        geometry, [generator.site for generator in generators], folder, atlas
    )
    mni = mni_positions(geometry, points, folder)
    has_mri = geometry.subject or (geometry.head_to_mri != np.eye(4)).any()
    mri = geometry.to_mri(points) * (1 if has_mri else np.nan)
    rows = []
    for i, (generator, dipole) in enumerate(zip(generators, fit.dipoles())):
        space = geometry.spaces[geometry.space_of[generator.site]]
        on_surface, focal = space.kind == "surface", np.isnan(generator.area)
        across = (points if mni is None else mni)[i, 0]
        side = None if abs(across) < _MIDLINE else "lh" if across < 0 else "rh"
        size = np.abs(dipole.amplitude if focal else generator.time_course)
        values = [
            i + 1,
            space.name if on_surface else side,
            regions[i],
            *(1e3 * points[i]).tolist(),
            *([None] * 3 if mni is None else (1e3 * mni[i]).tolist()),
            1e3 * float(dipole.times[size.argmax()]),
            1e9 * float(size.max()),
            generator.total_gof,
            None if focal or not on_surface else 1e4 * generator.area,
            None if focal or on_surface else 1e6 * generator.area,
        ]
        areas = np.array([generator.area_low, generator.area_high])
        areas *= 1e4 if on_surface else np.nan
        more = [1e3 * generator.radius, generator.p_value, *areas, *(1e3 * mri[i])]
        values += [None if np.isnan(value) else float(value) for value in more]
        rows.append(dict(zip(COLUMNS, values)))
    return rows


def study_table(
    study: StudyRecord, subjects_dir: PathLike | None, atlas: PathLike | None = None
) -> list[Row]:
    """Describe each of a group's sources."""
    rows = source_table(study, subjects_dir, atlas)
    return [row | dict(n_subjects=n) for row, n in zip(rows, study.n_subjects)]


def source_name(row: Row) -> str:
    """Name a source for a legend: by region and MNI position, where those are known."""
    frame, prefix = ("head", "") if row["mni_x_mm"] is None else ("MNI", "mni_")
    place = ", ".join(str(round(row[f"{prefix}{axis}_mm"])) for axis in "xyz")
    region = " ".join(filter(None, [row["hemisphere"], row["region"]]))
    return f"{row['source']}: {region}{', ' * bool(region)}{frame} ({place})"


def source_line(row: Row) -> str:
    """Describe a source for a terminal."""
    return (
        f"{source_name(row)}, {row['amplitude_nAm']:.3g} nAm at {row['peak_ms']:.0f} ms"
    )


def cautions_html(cautions: list[str]) -> str:
    """Return each caution as a paragraph that stands out."""
    return "".join(
        f'<p class="alert alert-warning"><b>Caution.</b> {escape(text)}</p>'
        for text in cautions
    )


def summary_html(fit: HasSources, rows: list[Row]) -> str:
    """Return the fit's cautions, its summary line and its table."""
    summary = cautions_html(fit.cautions) + f"<p>{escape(fit.summary())}</p>"
    if not rows:
        return summary + "<p>No source was found.</p>"
    layout = {
        "Source": "{source}",
        "Hemisphere": "{hemisphere:s}",
        "Region": "{region:s}",
        "Head (mm)": "{x_mm:.0f}, {y_mm:.0f}, {z_mm:.0f}",
        "MNI (mm)": "{mni_x_mm:.0f}, {mni_y_mm:.0f}, {mni_z_mm:.0f}",
        "90 % radius (mm)": "{radius_mm:.0f}",
        "p": "{p_value:.1g}",
        "Subjects": "{n_subjects}",
        "Peak (ms)": "{peak_ms:.1f}",
        "Amplitude (nAm)": "{amplitude_nAm:.3g}",
        "GOF (%)": "{gof_percent:.1f}",
        "Area (cm²)": "{area_cm2:.1f}",
        "90 % interval (cm²)": "{area_low_cm2:.1f} to {area_high_cm2:.1f}",
        "Volume (cm³)": "{volume_cm3:.1f}",
    }
    columns = {
        title: [_cell(form, row) for row in rows] for title, form in layout.items()
    }
    return summary + html_table(
        {k: cells for k, cells in columns.items() if any(cells)}
    )


def html_table(columns: dict[str, list[str]]) -> str:
    """Return a table of text, with everything escaped."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = "".join(line("td", cells) for cells in zip(*columns.values()))
    head = line("th", list(columns))
    style = "table table-sm small text-nowrap"
    content = f"<thead>{head}</thead><tbody>{body}</tbody>"
    return (
        f'<div class="table-responsive"><table class="{style}">{content}</table></div>'
    )


def write_csv(path: Path, columns: Sequence[str], rows: Sequence[Row]) -> None:
    """Write records so that a spreadsheet takes no text for a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
        return f"{value:.6g}" if isinstance(value, float) else value

    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([cell(row.get(name)) for name in columns] for row in rows)


def _cell(form: str, row: Row) -> str:
    try:
        if "p_value" in form and row["p_value"] < _SMALLEST_P:
            return f"< {_SMALLEST_P:g}"
        return form.format(**row)
    except (TypeError, KeyError):  # the value is None, or only a study has it
        return ""
