"""Tables of inclusions, as programs, spreadsheets and ImageJ save them."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from . import limits
from .text import read_text, warn

_NAMES = {
    "x": ["x", "centerx", "centrex", "xcenter", "xcentre", "xc", "cx", "xm"],
    "y": ["y", "centery", "centrey", "ycenter", "ycentre", "yc", "cy", "ym"],
    "radius": ["radius", "r"],
    "diameter": ["diameter", "d", "diam"],
    "area": ["area"],
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_UNIT = re.compile(r"[(\[]([^)\]]*)[)\]]")

# A list, since any other text in place of numbers, such as NaN or #N/A, is an error.
_LENGTH = re.compile(
    r"(?:sq\.? ?)?([nu\xb5\u03bcmcdk]?m|(?:nano|micro|milli|centi|kilo)?met(?:er|re)s?|microns?"
    r"|px|pixels?|in|inch|inches|ft|mils?|\xe5|angstroms?|a\.?u\.?)(?:\^?2|\xb2)?"
)
_SPELLINGS = {"\xb5m": "um", "\u03bcm": "um", "micron": "um", "pixel": "px", "inch": "in"}


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return [
        field.strip()
        for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _header(fields: list[str], where: str) -> tuple[str, list[int]] | None:
    """The kind of size, and the columns of x, y and size; None if this is no header."""
    words = [re.sub(r"[\s_#.-]", "", _UNIT.sub("", field).lower()) for field in fields]
    found = {}
    for meaning, names in _NAMES.items():
        if name := next((name for name in names if name in words), None):
            found[meaning] = words.index(name)
    size = next((meaning for meaning in ("radius", "diameter", "area") if meaning in found), None)
    if size is None or "x" not in found or "y" not in found:
        return None
    columns = [found["x"], found["y"], found[size]]
    for column in columns:
        if words.count(words[column]) > 1:
            raise InputError(f"{where}: two columns are named '{fields[column]}'; remove one")
    return size, columns


def _length(text: str) -> str | None:
    """The unit of length that `text` names, or whose square it names."""
    match = _LENGTH.fullmatch(text.strip("()[] ").lower())
    return _SPELLINGS.get(unit := match[1].removesuffix("s"), unit) if match else None


def _is_units(texts: list[str]) -> bool:
    return any(texts) and all(
        text in ("", "-") or _length(text) or re.fullmatch(r"[(\[]\D*2?[)\]]", text)
        for text in texts
    )


def _check_units(labels: list[list[str]], size: str, where: str) -> None:
    """`labels` are the units that are given for x, for y and for the size."""
    if size == "area":
        labels = [*labels[:2], list(filter(_length, labels[2]))]
    units = {_length(text) or text.strip("()[] ") for column in labels for text in column}
    if len(units := units - {"", "-"}) > 1:
        raise InputError(f"{where}: the columns mix the units {sorted(units)}; use the case's own")


def _number(text: str, where: str, name: str) -> float:
    text = text.replace("\u2212", "-")
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    if not abs(value) <= limits.MAGNITUDE:
        raise InputError(f"{where}: {name} is '{text:.40}', not a finite number")
    return value


def read_discs(path: Path) -> tuple[np.ndarray, list[int]]:
    """Rows (x, y, radius), and the row of the file that each came from."""
    try:
        return _read(path, read_text(path, limits.TABLE_BYTES)[0].split("\n"))
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from None


def _read(path: Path, lines: list[str]) -> tuple[np.ndarray, list[int]]:
    candidates = ((n, line, sep) for n, line in enumerate(lines[:200], 1) for sep in "\t;,| ")
    for first, line, separator in candidates:
        if header := _header(names := _fields(line, separator), f"{path}: row {first}"):
            break
    else:
        raise InputError(
            f"{path}: no header row names the columns x, y and radius (or r, diameter)"
        )
    size, columns = header
    labels = [_UNIT.findall(names[c]) for c in columns]
    _check_units(labels, size, f"{path}: row {first}")
    rows: list[tuple[float, float, float]] = []
    numbers: list[int] = []
    below_header = True
    marks: dict[str, int] = {}  # decimal mark -> a row that has it
    for number, line in enumerate(lines[first:], first + 1):
        fields, where = _fields(line, separator), f"{path}: row {number}"
        below_header |= fields == names
        if not any(fields) or fields == names:
            continue
        # Not every # starts a comment: spreadsheets write #N/A, and people number rows #1.
        if line.startswith("# ") or (fields[0].startswith("#") and len(fields) != len(names)):
            continue
        texts = [fields[c] if c < len(fields) else "" for c in columns]
        units, below_header = below_header and _is_units(texts), False
        if units:
            labels = [[*column, text] for column, text in zip(labels, texts)]
            _check_units(labels, size, where)
            continue
        if len(fields) <= max(columns) or any(fields[len(names) :]):
            split = separator == "," and len(fields) > len(names)
            hint = "; decimal commas need semicolons between columns" if split else ""
            raise InputError(f"{where} has {len(fields)} values, the header {len(names)}{hint}")
        x, y, value = (_number(text, where, name) for text, name in zip(texts, ("x", "y", size)))
        marks |= {mark: number for mark in ".," if mark in "".join(texts)}
        if len(marks) == 2:
            raise InputError(
                f"{path}: row {marks['.']} has a point in a number and row {marks[',']} a comma, "
                "so one of them may group thousands; use one decimal mark and no grouping"
            )
        if value <= 0:
            raise InputError(f"{where}: {size} must be positive, not {value:g}")
        radius = {"radius": value, "diameter": value / 2, "area": math.sqrt(value / math.pi)}[size]
        rows.append((x, y, radius))
        numbers.append(number)
    if len(rows) > limits.INCLUSIONS:
        raise InputError(f"{path}: {len(rows):,} inclusions; the limit is {limits.INCLUSIONS:,}")
    if not rows:
        warn(f"{path} has a header but no rows, so the body has no inclusions.")
    return np.array(rows).reshape(-1, 3), numbers
