"""From path templates to the recordings of a cohort."""

import glob
import os
import re
from dataclasses import replace

from .arguments import FROM_BIDS
from .job import Job

Entities = dict[str, str]  # "subject" first, and then "session" and the like

_FIELD = re.compile(r"\{([A-Za-z_]\w*)\}")
# A value may hold underscores, but no further BIDS entity such as "_proc-clean".
_VALUE = r"(?:(?!_[A-Za-z]+-)[^/\\])+"
_GRAND_AVERAGE = "sub-average"  # MNE-BIDS-Pipeline files it among the people


def find_recordings(template: str, subjects: list[str] | None) -> dict[str, Entities]:
    """Return the values for which the template is a file, by their folder's name."""
    parts = _FIELD.split(os.path.abspath(template))
    texts, fields = parts[::2], parts[1::2]
    if "subject" not in fields:
        raise ValueError("EVOKED must hold {subject}, as in 'sub-{subject}_ave.fif'.")
    pattern = re.escape(texts[0])
    for i, (field, text) in enumerate(zip(fields, texts[1:])):
        value = _VALUE
        if field == "subject" and (subjects or fields.count(field) > 1):
            value = r"[^/\\]+"  # the list, or its second place, shows where it ends
        pattern += f"(?P={field})" if field in fields[:i] else f"(?P<{field}>{value})"
        pattern += re.escape(text)
    found = []
    for path in sorted(glob.glob("*".join(map(glob.escape, texts)))):
        if match := re.fullmatch(pattern, path):
            # Braces that a path really has are no field.
            own = {k: v for k, v in match.groupdict().items() if v != f"{{{k}}}"}
            found.append(dict(subject=match["subject"]) | own)
    if not subjects and texts[fields.index("subject")].endswith("sub-"):
        found = [each for each in found if f"sub-{each['subject']}" != _GRAND_AVERAGE]
    if subjects:  # one without a file is reported, like any other that fails
        found = [
            each
            for subject in subjects
            for each in [e for e in found if e["subject"] == subject]
            or [dict(subject=subject)]
        ]
    if not found:
        raise FileNotFoundError(
            f"No file matches {template}. Check the path, and quote it."
        )
    return {_folder_name(entities): entities for entities in found}


def job_of(template: Job, entities: Entities) -> Job:
    """Fill in the fields, and make paths absolute for workers in other folders."""

    def filled(path: str) -> str:
        return os.path.abspath(_FIELD.sub(lambda m: entities.get(m[1], m[0]), path))

    mri = template.mri
    if mri is not None and mri.t1 != FROM_BIDS:
        mri = mri._replace(t1=filled(mri.t1))
    return replace(
        template,
        mri=mri,
        evoked=filled(template.evoked),
        forward=template.forward and filled(template.forward),
        cov=template.cov and filled(template.cov),
        subjects_dir=template.subjects_dir and os.path.abspath(template.subjects_dir),
    )


def _folder_name(entities: Entities) -> str:
    more = [f"{key}-{value}" for key, value in entities.items() if key != "subject"]
    return "_".join([entities["subject"], *more])
