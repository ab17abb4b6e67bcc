"""Warning of a sum or a mean that takes in a number with a thousands point, or a file's row of totals."""

from collections.abc import Iterator, Sequence
from math import fsum, isclose

from chaseplan.analysis.summands import Summand, summands
from chaseplan.errors import Place, describe
from chaseplan.model.queries import atomic_query
from chaseplan.values import numbers
from chaseplan.values.dialects import Dialect
from lakechase.diagnostics.evidence import Evidence
from lakechase.diagnostics.file_notes import THOUSANDS_POINT, TOLERANCE
from lakechase.relations.rows import Rows
from lakechase.store.checkpoint import ColumnNote, NoteKind

# Each costs the joins of its body.
_MOST_SUMMANDS = 24


def warn_of_thousands_points(evidence: Evidence) -> Iterator[str]:
    for summand, notes in _noted_summands(evidence, NoteKind.SEMICOLONS):
        note = notes[0]
        example = _summed_as_written(evidence, summand, note) if note.text else _summed_with_point(evidence, summand)
        if example:
            message = f"a sum or mean reads {example} in the column {note.name!r} as {float(example):g},"
            message += " but in a file with semicolons the point may separate thousands"
            yield describe(
                message, Place(note.file), "give --decimal-comma if it does, or --decimal-point if it does not"
            )


def warn_of_total_rows(evidence: Evidence) -> Iterator[str]:
    for summand, notes in _noted_summands(evidence, NoteKind.TOTAL, NoteKind.PERHAPS_TOTAL):
        note = next((each for each in notes if each.kind == NoteKind.TOTAL), notes[0])
        is_total = note.kind == NoteKind.TOTAL or _are_half_of_the_column(evidence, notes)
        if is_total and _summed_as_written(evidence, summand, note):
            message = f"the last row looks like a row of totals: its {note.text} in the column {note.name!r} is the sum"
            message += " of the other rows, and a sum or mean takes it in with them"
            yield describe(message, Place(note.file), "remove the row, or exclude it with a condition")


def _noted_summands(evidence: Evidence, *kinds: NoteKind) -> list[tuple[Summand, list[ColumnNote]]]:
    notes: dict[tuple[str, int], list[ColumnNote]] = {}
    for note in evidence.checkpoint.column_notes:
        if note.kind in kinds:
            notes.setdefault((note.predicate, note.column), []).append(note)
    if not notes:
        return []
    found = summands([reader.body for reader in evidence.readers], evidence.program.tgds)
    noted = [(each, notes[each.origin]) for each in found if each.origin in notes and evidence.can_match(each.body)]
    return noted[:_MOST_SUMMANDS]


def _summed_with_point(evidence: Evidence, summand: Summand) -> str | None:
    """An example. The column is looked at first, which is far cheaper than the matches."""
    if _least_with_point(_origin_texts(evidence, summand.origin), evidence.store.dialect, "text") is None:
        return None
    found = evidence.match_texts(summand.body, [summand.variable])
    return found and _least_with_point(found[0], found[1].dialect, "x0")


def _least_with_point(rows: Rows, dialect: Dialect, text: str) -> str | None:
    with_point = rows.where(dialect.matches(text, rf"\A{THOUSANDS_POINT}\z"))
    least: str | None = with_point.aggregate([], f"min({text})").collect()[0][0]
    return least


def _summed_as_written(evidence: Evidence, summand: Summand, note: ColumnNote) -> str | None:
    """The note's number, if some match has it. A condition or a join may have excluded its row."""
    found = evidence.match_texts(summand.body, [summand.variable])
    if found is None:
        return None
    rows, store = found
    sought = _double(store.dialect, store.dialect.literal(note.text))
    return note.text if rows.where(f"{_double(store.dialect, 'x0')} = {sought}").limit(1).collect() else None


def _are_half_of_the_column(evidence: Evidence, notes: Sequence[ColumnNote]) -> bool:
    """Whether the last rows of large files hold the sum of all other facts."""
    store = evidence.store
    number = evidence.executor.ids[notes[0].predicate]
    facts = evidence.facts.rows(store, [number], notes[0].column + 1)
    if facts is None:
        return False
    ids = facts.where(f"p = {number}").select(f"t{notes[0].column} AS id")
    values = evidence.executor.dictionary.with_texts(store, ids, "id", "text").select(
        f"{_double(store.dialect, 'text')} AS x"
    )
    ((whole, count),) = values.where("x <> 0").aggregate([], "sum(x)", "count(*)").collect()
    totals = fsum(float(note.text) for note in notes)
    return bool(count > 2 and isclose(whole, 2 * totals, rel_tol=TOLERANCE))


def _origin_texts(evidence: Evidence, origin: tuple[str, int]) -> Rows:
    predicate, column = origin
    body = atomic_query(predicate, evidence.program.arities[predicate]).body
    return evidence.column_texts(body, body.variables[column])


def _double(dialect: Dialect, text: str) -> str:
    return f"CASE WHEN {dialect.matches(text, numbers.SPELLING)} THEN {dialect.cast(text, 'DOUBLE')} END"
