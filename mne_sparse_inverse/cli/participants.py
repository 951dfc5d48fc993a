"""One column of a participants file, as BIDS has it or as a spreadsheet saves it."""

import codecs
import csv
import io
import json
import re
from pathlib import Path

from .._checks import suggest
from .._messages import listed
from ..results.studies.design import FEWEST, MISSING, spelling

_MISSING = MISSING | {"na", "null"}
_DOUBTFUL = {"none", "-"}  # missing among numbers, but perhaps a group among names
_IDS = ("participant_id", "participant", "subject", "subject_id", "id")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # such as 1,234


def read_column(
    path: Path, column: str, subjects: list[str]
) -> dict[str, str | float | None]:
    """Return each subject's group or number, or None.

    The subjects come in the alphabetical order of their groups, whatever that of the
    rows. Codes are groups if the JSON file beside the table lists them as ``Levels``.
    """
    header, rows = _table(path, column)
    who = next((header.index(name) for name in _IDS if name in header), 0)
    wanted = header.index(_key(column))
    if wanted == who or header.count(_key(column)) > 1:
        raise ValueError(
            f"The column {column!r} of {path} names the subjects, or is there twice. "
            "--by needs one column of groups or of numbers."
        )
    cells: dict[str, tuple[int, str]] = {}
    for line, row in rows:
        if (name := _subject(row[who] if who < len(row) else "", subjects)) is None:
            continue
        if any(row[len(header) :]):
            raise ValueError(
                f"Line {line} of {path} has more cells than the header. A decimal "
                "comma needs quotes in a file that commas separate."
            )
        if len(row) <= wanted:
            raise ValueError(
                f"Line {line} of {path} has no {column!r}. Write n/a if it is unknown."
            )
        if cells.setdefault(name, (line, row[wanted]))[1] != row[wanted]:
            raise ValueError(
                f"Lines {cells[name][0]} and {line} of {path} give subject {name!r} "
                f"different values of {column!r}. Keep one."
            )
    if missing := [name for name in subjects if name not in cells]:
        raise ValueError(
            f"{path} has no row for the subjects {listed(missing)}. Add them, or leave "
            "them out with --subjects."
        )
    known = {n: cell for n, cell in cells.items() if cell[1].casefold() not in _MISSING}
    levels, where = _levels(path, column), f"{column!r} in {path}"
    texts = [text.casefold() for _, text in known.values()]
    has_names = any(not _NUMBER.fullmatch(t) for t in texts if t not in _DOUBTFUL)
    known = {
        name: (line, text)
        for name, (line, text) in known.items()
        if text.casefold() not in _DOUBTFUL
        or _code(text) in levels
        or (has_names and texts.count(text.casefold()) >= FEWEST)
    }
    values = _of_levels(known, levels, where) if levels else _values(known, where)
    order = sorted(values, key=lambda name: str(values[name]).casefold())
    return {name: values.get(name) for name in [*order, *cells]}


def _levels(path: Path, column: str) -> dict[str, str]:
    """Map the codes of a column's ``Levels``, and their descriptions, to names."""
    if not (sidecar := path.with_suffix(".json")).is_file():
        return {}
    try:
        entries = {_key(k): v for k, v in json.loads(sidecar.read_bytes()).items()}
        levels = dict(entries.get(_key(column), {}).get("Levels", {}))
    except (ValueError, AttributeError, TypeError) as error:
        raise ValueError(
            f"{sidecar} does not describe the columns as BIDS does ({error}). Mend it, "
            "or remove it."
        ) from error
    names: dict[str, str] = {}
    for code, entry in levels.items():
        text = str(entry.get("Description", "") if isinstance(entry, dict) else entry)
        # A number says nothing, so its description goes into the group's name.
        name = f"{code} ({text})" if text and _NUMBER.fullmatch(code) else code
        if _code(code) not in _MISSING:
            names = {_code(text): name} | names | {_code(code): name}
    return names


def _code(text: str) -> str:
    """Return one spelling of a level; a spreadsheet may turn 1 into 1.0."""
    return (
        f"{float(text.replace(',', '.')):g}"
        if _NUMBER.fullmatch(text)
        else spelling(text)
    )


def _of_levels(
    cells: dict[str, tuple[int, str]], levels: dict[str, str], where: str
) -> dict[str, str | float]:
    """Read all cells as groups that ``Levels`` lists."""
    for line, text in (cell for cell in cells.values() if _code(cell[1]) not in levels):
        names = list(dict.fromkeys(levels.values()))
        raise ValueError(
            f"Line {line} has {text!r} for {where}, whose Levels are only "
            f"{listed(names, 10)}. Correct it, or add it to the JSON file."
        )
    return {name: levels[_code(text)] for name, (_, text) in cells.items()}


def _table(path: Path, column: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return the header that has a column, and the numbered rows below it."""
    if not path.is_file():
        raise FileNotFoundError(f"The participants file {path} does not exist.")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook. Save it as CSV, or as text with tabs.")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:  # as spreadsheets on Windows save it
        text = content.decode("cp1252", errors="replace")
    text, seen = text.replace("\0", "").rstrip("\x1a"), list[str]()
    for separator in "\t;,|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        rows = [(reader.line_num, [" ".join(c.split()) for c in row]) for row in reader]
        rows = [(line, row) for line, row in rows if sum(map(bool, row))]
        for i, (_, row) in enumerate(rows):
            header = [_key(cell) for cell in row]
            if _key(column) in header and sum(map(bool, header)) > 1:
                start = next(k for k, name in enumerate(header) if name)
                return header[start:], [
                    (line, row[start:]) for line, row in rows[i + 1 :]
                ]
        seen = max(seen, *(row for _, row in rows[:5]), [], key=len)
    raise ValueError(
        f"{path} has no column {column!r}; it has "
        f"{', '.join(map(repr, seen)) or 'none'}.{suggest(column, seen)}"
    )


def _key(text: str) -> str:
    return "_".join(text.casefold().split())


def _subject(cell: str, subjects: list[str]) -> str | None:
    """Match a cell, whose ``sub-`` or leading zeros a spreadsheet may have dropped."""

    def bare(name: str) -> str:
        return name.casefold().removeprefix("sub-")

    matches = [name for name in subjects if name == cell or f"sub-{name}" == cell]
    matches = matches or [name for name in subjects if bare(name) == bare(cell)]
    if not matches and (number := re.fullmatch(r"(\d+)([.,]0+)?", bare(cell))):
        matches = [
            n
            for n in subjects
            if bare(n).isdecimal() and int(bare(n)) == int(number[1])
        ]
    return matches[0] if len(matches) == 1 else None


def _values(cells: dict[str, tuple[int, str]], where: str) -> dict[str, str | float]:
    """Read all cells as numbers, or all as names of groups."""
    texts = {name: text.replace("−", "-") for name, (_, text) in cells.items()}
    numbers = {name for name, text in texts.items() if _NUMBER.fullmatch(text)}
    if not numbers:
        # Of several spellings the usual one is kept, whatever the order of the rows.
        every = list(texts.values())
        usual = {
            spelling(t): t for t in sorted(every, key=lambda t: (every.count(t), t))
        }
        return {name: usual[spelling(text)] for name, text in texts.items()}
    odd = [name for name in texts if name not in numbers]
    marks = {mark for text in texts.values() for mark in ".," if mark in text}
    with_mark = [
        name for name, text in texts.items() if not text.lstrip("+-").isdecimal()
    ]
    # 1,234 beside 987 could be a thousand or a one.
    if (
        "," in marks
        and all(_GROUPED.fullmatch(texts[name]) for name in with_mark)
        or len(marks) > 1
    ):
        odd = odd or [name for name in with_mark if "," in texts[name]]
    for line, text in (cells[name] for name in odd):
        raise ValueError(
            f"Line {line} has {text!r} for {where}, which is no plain number, as "
            "others are. Write all as numbers, with one decimal mark and no units or "
            "separators of thousands; or all as names of groups."
        )
    return {name: float(text.replace(",", ".")) for name, text in texts.items()}
