"""A union of conjunctive queries as SQL. A constant is its text, so every column is compared as text."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from sqlglot import exp

from chaseplan.rules import CQ
from chaseplan.terms import Atom, Term, Variable


class SqlTable(NamedTuple):
    name: tuple[str, ...]
    columns: tuple[str, ...]


def to_sql(
    columns: Sequence[str],
    union: Iterable[CQ],
    tables: Mapping[str, SqlTable],
    dialect: str,
    facts: Iterable[Atom] = (),
) -> str:
    """A predicate with neither a table nor facts is empty. A Boolean query gives one row with the column `holds`.

    >>> x = Variable("X")
    >>> print(to_sql([], [CQ((), (Atom("p", (x, "it's")),))], {"p": SqlTable(("P",), ("a", "b"))}, "duckdb"))
    SELECT EXISTS (
    SELECT DISTINCT 1 FROM "P" AS t0 WHERE CAST(t0."b" AS TEXT) = 'it''s'
    ) AS holds
    """
    writer = _Writer(tables, facts, dialect)
    selects = [writer.select(columns, cq) for cq in union if all(a.negated or writer.has(a) for a in cq.body)]
    nothing = ", ".join(f"{writer.text('NULL')} AS {writer.name(column)}" for column in columns) or "1"
    body = "\nUNION\n".join(selects) or f"SELECT {nothing} WHERE 1 = 0"
    return body if columns else f"SELECT EXISTS (\n{body}\n) AS holds"


class _Writer:
    """sqlglot writes every name, constant and type; only key words are joined here."""

    def __init__(self, tables: Mapping[str, SqlTable], facts: Iterable[Atom], dialect: str) -> None:
        self._tables, self._dialect, self._stated = tables, dialect, dict[str, list[Atom]]()
        self._text, self._names = exp.DataType.build("text").sql(dialect), dict[str, str]()
        for fact in facts:
            self._stated.setdefault(fact.predicate, []).append(fact)

    def has(self, atom: Atom) -> bool:
        return atom.predicate in self._tables or atom.predicate in self._stated

    def name(self, name: str) -> str:
        if name not in self._names:
            self._names[name] = exp.to_identifier(name, quoted=True).sql(self._dialect)
        return self._names[name]

    def text(self, value: str) -> str:
        return f"CAST({value} AS {self._text})"

    def select(self, columns: Sequence[str], cq: CQ) -> str:
        bound, sources, conditions = dict[Term, str](), list[str](), list[str]()
        for number, atom in enumerate(sorted(cq.body, key=lambda atom: atom.negated)):
            if not self.has(atom.positive):
                continue
            source, cells = self._source(atom.positive, f"t{number}")
            values = [
                bound.setdefault(term, cell) if isinstance(term, Variable) else self._constant(term)
                for term, cell in zip(atom.terms, cells, strict=True)
            ]
            equal = [f"{cell} = {value}" for cell, value in zip(cells, values, strict=True) if cell != value]
            if atom.negated:
                conditions.append(f"NOT EXISTS (SELECT 1 FROM {source}{_where(equal)})")
            else:
                sources.append(source)
                conditions += equal
        conditions += [f"{bound[term]} IS NOT NULL" for term in dict.fromkeys(cq.answer) if term in bound]
        outputs = [
            f"{self._constant(term) if isinstance(term, str) else bound[term]} AS {self.name(column)}"
            for term, column in zip(cq.answer, columns, strict=True)
        ]
        tables = f" FROM {' CROSS JOIN '.join(sources)}" if sources else ""
        return f"SELECT DISTINCT {', '.join(outputs) or 1}{tables}{_where(conditions)}"

    def _constant(self, text: str) -> str:
        # Spark fills in ${...} before it parses, even between quotes.
        parts = re.split(r"(?<=\$)(?=\{)", text) if self._dialect == "spark" else [text]
        quoted = [exp.Literal.string(part).sql(self._dialect) for part in parts]
        return quoted[0] if len(quoted) == 1 else f"({' || '.join(quoted)})"

    def _source(self, atom: Atom, alias: str) -> tuple[str, list[str]]:
        """The predicate's table, with the facts that the rule files state, and its cells."""
        table, stated = self._tables.get(atom.predicate), self._stated.get(atom.predicate)
        columns = [self.name(c) for c in (table.columns if table else (f"c{i + 1}" for i in range(len(atom.terms))))]
        source = ".".join(map(self.name, table.name)) if table else ""
        if stated:
            rows = [([self.text(column) for column in columns], f" FROM {source}")] if table else []
            rows += [
                ([self._constant(t) if isinstance(t, str) else self.text("NULL") for t in f.terms], "") for f in stated
            ]
            selects = (
                "SELECT " + (", ".join(f"{v} AS {c}" for v, c in zip(values, columns, strict=True)) or "1") + origin
                for values, origin in rows
            )
            source = f"({' UNION ALL '.join(selects)})"
        return f"{source} AS {alias}", [self.text(f"{alias}.{column}") for column in columns]


def _where(conditions: Sequence[str]) -> str:
    return f" WHERE {' AND '.join(conditions)}" if conditions else ""
