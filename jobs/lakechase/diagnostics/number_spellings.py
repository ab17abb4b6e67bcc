"""Finding the texts that spell numbers, where that matters: one number in two ways, or a number that gave way."""

from __future__ import annotations

from chaseplan.errors import describe
from chaseplan.values.numbers import starts_like_a_number
from lakechase.diagnostics.evidence import Evidence
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.names import constants_among
from lakechase.relations.rows import Rows, union
from lakechase.store.table_io import TableIO

PREFIX_HINT = 'give the ids a prefix, as with concat("c", Id), before they are merged'
# A double tells apart any two numbers that are written with so few characters.
_LONGEST = 16
_NUMBER = r"\A[+-]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][+-]?[0-9]{1,2})?\z"
# The one plain way to write a number: no sign but a minus, and no zero that could be left out.
_PLAIN = r"\A(?:0|-?[1-9][0-9]*|-?(?:0|[1-9][0-9]*)[.][0-9]*[1-9])\z"
_STARTS_LIKE_A_NUMBER = f"{starts_like_a_number('text')} AND length(text) <= {_LONGEST}"


def has_not_plain(store: TableIO, dictionary: Dictionary) -> bool:
    """Whether a text spells a number in another way than a computation does. Most inputs have none."""
    texts = dictionary.rows(store).select("text").where(_STARTS_LIKE_A_NUMBER)
    is_not_plain = f"{store.dialect.matches('text', _NUMBER)} AND NOT {store.dialect.matches('text', _PLAIN)}"
    return bool(texts.where(is_not_plain).limit(1).collect())


def warn_of_merged_numbers(evidence: Evidence) -> list[str]:
    """A warning, if `~` has replaced a number. It is replaced in every column, and not only where it is an id."""
    executor = evidence.executor
    if not executor.dictionary.table.names:
        return []
    store = executor.dictionary_store()
    losers = union([store.read(path).select("loser AS id") for path in executor.dictionary.table.name_tables])
    texts = constants_among(store, executor.dictionary, losers)
    numbers = texts.where(starts_like_a_number("text")).where(store.dialect.matches("text", _NUMBER))
    example = numbers.aggregate([], "min(text)").collect()[0][0]
    if example is None:
        return []
    message = f"~ has merged numbers, such as {example}, so that value is replaced too in amounts, counts and formulas"
    return [describe(message, hint=PREFIX_HINT)]


def twins(store: TableIO, one: Rows, other: Rows) -> Rows:
    """From two tables (text), rows (written, text) that spell one number differently: up to two for each of `one`.

    A number can have any number of spellings, so all pairs could be far more than both tables.
    """
    ends = _valued(store, other).aggregate(["value"], "min(text) AS low", "max(text) AS high")
    pairs = _valued(store, one).select("text AS written", "value").join(ends, ["value"])
    return union([pairs.where(f"written <> {end}").select("written", f"{end} AS text") for end in ("low", "high")])


def _valued(store: TableIO, texts: Rows) -> Rows:
    numbers = texts.where(_STARTS_LIKE_A_NUMBER).where(store.dialect.matches("text", _NUMBER))
    return numbers.select("text", "try_cast(text AS DOUBLE) AS value")
