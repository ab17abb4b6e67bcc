"""Finding a delimited file's separator and first row, from its first lines."""

import csv
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from chaseplan.errors import InputError, Place
from lakechase.sources.part import Warn, counted

SAMPLE_LINES = 100
MAX_CELL_CHARACTERS = 1 << 26
_DELIMITERS = ",;\t|"


class Record(NamedTuple):
    line: int
    cells: list[str]


def sample(lines: Iterable[str]) -> tuple[list[str], bool]:
    """The first lines, and whether they are all."""
    taken = []
    filled = 0
    for line in lines:
        taken.append(line)
        if line.strip(_DELIMITERS + ' "\r\n'):
            filled += 1
        if filled >= SAMPLE_LINES or len(taken) >= 1000 * SAMPLE_LINES:
            return taken, False
    return taken, True


def records(lines: list[str], whole: bool, delimiter: str, skipped: int) -> list[Record]:
    """The sample's rows that hold something. Faults are left to the strict reader, which knows their place."""
    reader = csv.reader(lines, delimiter=delimiter)
    found = []
    line = 1
    # Only a cell over the limit raises.
    with suppress(csv.Error):
        for cells in reader:
            if any(cells):
                found.append(Record(skipped + line, cells))
            line = reader.line_num + 1
    filled = [record for record in found if len(record.cells) > 1 or record.cells[0].strip()]
    found = filled if any(len(record.cells) > 1 for record in filled) else found
    if not whole and len(found) > 1:
        # The sample may end inside its last row.
        return found[:-1]
    return found


def explained(error: csv.Error, place: Place) -> InputError:
    """A fault that the strict reader found in the row that starts at this place."""
    if "field limit" in str(error):
        message = f"a cell in the row that starts here has more than {MAX_CELL_CHARACTERS:,} characters, the limit"
        return InputError(message, place, "look for a quote that is not closed; a Parquet file may hold longer texts")
    cause = "text follows a closing quote" if "expected after" in str(error) else "a quote is never closed"
    hint = 'put a cell that holds a quote in quotes, and double the inner one: "5"" nail"'
    return InputError(f"{cause} in the row that starts here", place, hint)


def usual_width(rows: list[Record]) -> tuple[int, float]:
    """The most common number of cells, and the share of rows that have it."""
    if not rows:
        return 0, 0
    counts = Counter(len(row.cells) for row in rows)
    width = max(counts, key=lambda width: (counts[width], width))
    return width, counts[width] / len(rows)


def find_delimiter(lines: list[str], whole: bool, default: str, arity: int | None, origin: str, warn: Warn) -> str:
    """The separator that splits the rows most evenly. The default wins a tie, with a warning."""
    text = "".join(lines)
    others = [other for other in _DELIMITERS if other != default and other in text]
    if not others:
        return default
    shapes = {each: usual_width(records(lines, whole, each, 0)) for each in (default, *others)}
    if shapes[default] == (1, 1) and arity in (1, None):
        # One column may hold any character, so only a split of every row counts against it.
        shapes = {each: shape for each, shape in shapes.items() if shape[1] == 1}
    scores = {each: (share, width == arity) for each, (width, share) in shapes.items() if width > 1}
    best = [each for each in scores if scores[each] == max(scores.values())] or [default]
    if len(best) > 1:
        warn(f"{origin}: is split at {best[0]!r}, but {best[1]!r} would fit too; settle it with --delimiter")
    return best[0]


def spare_cells(rows: list[Record], header: bool, arity: int | None) -> int:
    """How many cells at the end of each row come only from trailing separators."""
    if not rows or (arity is None and not header):
        return 0
    width = used = len(rows[0].cells)
    while used > (arity or 1) and not any(any(row.cells[used - 1 :]) for row in rows):
        used -= 1
    return width - used


def refuse_title(rows: list[Record], origin: str, delimiter: str, padded: bool) -> None:
    """A title is narrower than the table, or is padded with empty cells as spreadsheets do."""
    width, _ = usual_width(rows)
    if width < 2:
        width = len(rows[-1].cells)

    def is_title(cells: list[str]) -> bool:
        return (len(cells) == 1 or (padded and not any(cells[1:]))) and width > 1

    first = next((row for row in rows if not is_title(row.cells)), None)
    if first is not None and first is not rows[0] and len(first.cells) == width:
        place = Place(origin, rows[0].line, 1, delimiter.join(rows[0].cells))
        message = f"this line has one value, but line {first.line} has {counted(width, 'cell')}"
        hint = f"if it is a title, give --skip-rows {first.line - 1}; "
        if len(rows[0].cells) > 1:
            raise InputError(message, place, hint + "if not, --skip-rows 0")
        raise InputError(message, place, hint + f"if it is the header, quote the cells that hold {delimiter!r}")
