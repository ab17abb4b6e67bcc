"""All the violations of each constraint and EGD, as a table. They are found from the final facts."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from chaseplan.analysis.functional_dependencies import FD, as_fd
from chaseplan.completeness.proof import Proof
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, Query, atomic_query, violation_query
from chaseplan.model.rules import EGD, Constraint
from chaseplan.model.terms import Term, Variable, is_anonymous
from chaseplan.plan.statistics import Age
from lakechase.answers.kept_nulls import KeptNulls
from lakechase.answers.matching import Evaluated, Matching
from lakechase.answers.stored_violations import read_violations, write_violations
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import term_columns
from lakechase.store.table_io import TableIO
from lakechase.store.violation import BrokenRule, Violation

# A violation counts whatever its values are.
EVERY_NULL = KeptNulls(missing=True, labelled=True)
_EXAMPLES = 5
_MOST_NAMED = 20
_MOST_CHARACTERS = 200


class _Shape(Enum):
    # The values of a constraint's named variables.
    MATCHES = auto()
    # A key, with each of its conflicting values.
    VALUES = auto()
    # The rows of a table whose keys conflict.
    ROWS = auto()
    # The two constants.
    PAIRS = auto()


class ViolationTable(NamedTuple):
    """The query names the table and its columns. Each member of its union belongs to one of the rules."""

    query: Query
    rules: tuple[EGD | Constraint, ...]
    shape: _Shape

    def rows(self, matching: Matching, kept: KeptNulls, store: TableIO | None) -> Evaluated:
        """As text, unless there are no columns."""
        return matching.in_text(self.found(matching, kept, store), len(self.query.columns))

    def found(self, matching: Matching, kept: KeptNulls, store: TableIO | None) -> Evaluated:
        """As ids, where the cells have any."""
        width = len(self.query.columns)
        members = [cq for rule, cq in zip(self.rules, self.query.union, strict=True) if _is_decided(matching, rule)]
        if self.shape is _Shape.PAIRS:
            found = matching.in_text(_matches(matching, members, width, KeptNulls(), store), width)
            rows = _different_pairs(found.rows)
            return found._replace(rows=rows.select("*", "0L AS n0", "0L AS n1") if kept.with_ids else rows)
        if self.shape is _Shape.MATCHES or not members:
            return _matches(matching, members, width, kept, store)
        store = store or matching.executor.tables.for_work(matching.facts.counts[Age.ALL].total())
        fds = {cq: _as_fd(rule) for rule, cq in zip(self.rules, self.query.union, strict=True)}
        parts = [_matches(_narrowed(matching, cq, fds[cq]), [cq], width, kept, store) for cq in dict.fromkeys(members)]
        if self.shape is _Shape.VALUES:
            rows = union([_conflicting_values(part.rows, width) for part in parts]).distinct()
        else:
            rows = _conflicting_rows(parts[0].rows, [fd for rule in self.rules if (fd := _as_fd(rule))])
        return parts[0]._replace(rows=rows.select(*term_columns(width)))


def violation_tables(program: Program) -> list[ViolationTable]:
    """One for each label. Rules that share a label but not a shape get label_2, and so on."""
    groups: dict[tuple[object, ...], list[tuple[EGD | Constraint, tuple[str, ...], CQ]]] = {}
    checks: list[EGD | Constraint] = [rule for rule in program.constraints if not rule.refusal]
    checks += [egd for egd in program.egds if not egd.merges_names]
    for rule in checks:
        shape, columns, cq = _listed_as(rule, program)
        of_table = cq if shape is _Shape.ROWS else None
        groups.setdefault((rule.label, len(columns), of_table, shape), []).append((rule, columns, cq))
    tables: dict[str, ViolationTable] = {}
    labels = {rule.label for rule in checks}
    for members in groups.values():
        first, columns, _ = members[0]
        name = first.label
        number = 1
        while name in tables or (number > 1 and name in labels):
            number += 1
            name = f"{first.label}_{number}"
        query = Query(name, _distinct(columns), tuple(cq for _, _, cq in members))
        tables[name] = ViolationTable(query, tuple(rule for rule, _, _ in members), _listed_as(first, program)[0])
    return list(tables.values())


def broken_rules(matching: Matching, first: Violation, of_choices: Violation | None) -> tuple[BrokenRule, ...]:
    """Write each table that has rows to the store. `first` is the violation that the run met first."""
    tables = violation_tables(matching.prover.program)
    held: dict[str, Evaluated] = {}
    counts: dict[str, int] = {}
    for table in tables:
        found = table.found(matching, EVERY_NULL._replace(with_ids=True), None)
        found = found._replace(rows=found.store.materialise(found.rows))
        counts[table.query.name] = found.rows.count()
        if counts[table.query.name] and table.query.columns:
            held[table.query.name] = found
    widths = {table.query.name: len(table.query.columns) for table in tables}
    paths = write_violations(matching, held, widths)
    broken = []
    for table in tables:
        name, columns = table.query.name, table.query.columns
        if name in paths:
            rows = read_violations(matching, paths[name], len(columns), EVERY_NULL, held[name].store).limit(_EXAMPLES)
            examples = [tuple(cell and cell[:_MOST_CHARACTERS] for cell in row) for row in rows.collect()]
            broken.append(BrokenRule(name, columns, counts[name], tuple(sorted(examples, key=str)), paths[name]))
        elif counts[name] or _is_broken_beyond_the_store(matching, table):
            broken.append(BrokenRule(name, (), 1, ()))
    # Where every choice between disjuncts violates a rule, no stored facts do.
    listed = {rule.name for rule in broken}
    broken += [
        BrokenRule(label, (), 1, ()) for label in (of_choices.rules if of_choices else ()) if label not in listed
    ]
    return tuple(broken) or tuple(BrokenRule(label, (), 1, ()) for label in first.rules)


def of_unlisted(matching: Matching) -> list[str]:
    """A warning, if some rules may have violations beyond those that are listed."""
    prover = matching.prover
    unproven = [
        table.query.name
        for table in violation_tables(prover.program)
        for rule in table.rules
        if matching.known.merges_open
        or not _is_decided(matching, rule)
        or not prover.prove_over_settled(violation_query(rule), matching.known).complete
    ]
    labels = ", ".join(list(dict.fromkeys(unproven))[:_MOST_NAMED])
    return [f"it is not proven that all violations are listed, as for {labels}"] if unproven else []


def _listed_as(rule: EGD | Constraint, program: Program) -> tuple[_Shape, tuple[str, ...], CQ]:
    if isinstance(rule, Constraint):
        named = rule.named
        if named is None:
            named = tuple((variable.name, variable) for variable in rule.body.variables if not is_anonymous(variable))
        return _Shape.MATCHES, tuple(name for name, _ in named), CQ(tuple(term for _, term in named), rule.body)
    fd = as_fd(rule)
    if fd is None:
        return _Shape.PAIRS, (_name(rule.left, 1), _name(rule.right, 2)), violation_query(rule)
    terms, body = atomic_query(fd.predicate, fd.arity)
    if rule.written.startswith("@key"):
        return _Shape.ROWS, program.named[fd.predicate], CQ(terms, body)
    places = (*fd.key, fd.value)
    columns = tuple(_name(rule.body.positive[0].terms[i], i + 1) for i in places)
    return _Shape.VALUES, columns, CQ(tuple(terms[i] for i in places), body)


def _name(term: Term, number: int) -> str:
    return term.name if isinstance(term, Variable) else f"c{number}"


def _distinct(columns: Sequence[str]) -> tuple[str, ...]:
    """No two differ only in case."""
    names: list[str] = []
    for number, column in enumerate(columns, 1):
        names.append(f"{column}_{number}" if column.casefold() in map(str.casefold, names) else column)
    return tuple(names)


def _as_fd(rule: EGD | Constraint) -> FD | None:
    return as_fd(rule) if isinstance(rule, EGD) else None


def _is_decided(matching: Matching, rule: EGD | Constraint) -> bool:
    """Whether a match of its body is sure to stay one."""
    prover = matching.prover
    if not prover.settling.unsettled_in(rule, matching.known):
        return True
    return bool(prover.prove_over_settled(violation_query(rule), matching.known).union)


def _narrowed(matching: Matching, cq: CQ, fd: FD | None) -> Matching:
    """Over just the facts with a repeated key, if the chase has found those and no rewriting reads others."""
    facts = matching.executor.facts_for(fd, matching.facts) if fd else matching.facts
    if facts is matching.facts or matching.prover.prove_over_settled(cq, matching.known).union != (cq,):
        return matching
    return Matching(matching.executor, facts, matching.prover, matching.known)


def _matches(
    matching: Matching, members: Sequence[CQ], width: int, kept: KeptNulls, store: TableIO | None
) -> Evaluated:
    rewritten = tuple(each for cq in members for each in matching.prover.prove_over_settled(cq, matching.known).union)
    query = Query("", ("",) * width, tuple(members))
    return matching.evaluate(query, Proof(rewritten, False, ""), kept=kept, store=store)


def _different_pairs(pairs: Rows) -> Rows:
    """A pair that matches both ways is listed once."""
    pairs = pairs.where("c0 <> c1")
    mirrored = pairs.where("c0 < c1").select("c1 AS m0", "c0 AS m1").select("m0 AS c0", "m1 AS c1")
    return pairs.join(mirrored, ["c0", "c1"], "anti").select("c0", "c1")


def _conflicting_values(rows: Rows, width: int) -> Rows:
    """Of rows with a key and then a value."""
    known = rows.where(f"t{width - 1} >= 0")
    fd = FD("", width, tuple(range(width - 1)), width - 1)
    return _conflicting_rows(known, [fd]).select(*term_columns(width))


def _conflicting_rows(rows: Rows, fds: Sequence[FD]) -> Rows:
    """The FDs share their key. The rows are grouped by it, so no pairs are formed."""
    # A key may have no columns.
    rows = rows.select("*", "t0 - t0 AS whole")
    key = [f"t{i}" for i in fds[0].key] or ["whole"]
    ends = [
        f"{end}(IF(t{fd.value} >= 0, t{fd.value}, NULL)) AS {end}{n}"
        for n, fd in enumerate(fds)
        for end in ("min", "max")
    ]
    conflicting = rows.aggregate(key, *ends).where(" OR ".join(f"min{n} < max{n}" for n in range(len(fds))))
    return conflicting.select(*key).join(rows, key)


def _is_broken_beyond_the_store(matching: Matching, table: ViolationTable) -> bool:
    """A rewriting can show a violation by an invented value that no level holds, and so no row can show."""
    for rule in table.rules:
        cq = violation_query(rule)
        if not _is_decided(matching, rule) or matching.prover.prove_over_settled(cq, matching.known).plain:
            continue
        found = matching.in_text(_matches(matching, [cq], len(cq.answer), KeptNulls(), None), len(cq.answer))
        if (found.rows.where("c0 <> c1") if cq.answer else found.rows).limit(1).collect():
            return True
    return False
