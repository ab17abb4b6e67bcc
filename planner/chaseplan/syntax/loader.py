"""Files in, a program out."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType

from chaseplan.errors import InputError, Place, describe, raise_all
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, Query
from chaseplan.model.rules import Rule
from chaseplan.model.terms import Atom
from chaseplan.normalize.name_waits import refuse_beside_merges
from chaseplan.normalize.passes import Phase, Setting, after_passes
from chaseplan.stopwatch import doing
from chaseplan.syntax.chasebench import looks_like_chasebench, read_chasebench
from chaseplan.syntax.column_layout import ColumnLayout, NamedUse, TableColumns, named_uses, refuse_opaque_reads
from chaseplan.syntax.dlgp import read_dlgp
from chaseplan.syntax.dlgp_printer import show
from chaseplan.syntax.iris import local_name
from chaseplan.syntax.keys import keys_of_nothing
from chaseplan.syntax.owl import Context, looks_like_owl, parse_owl, translate_owl
from chaseplan.syntax.owl.vocabulary import DIFFERENT_FROM, SAME_AS
from chaseplan.syntax.owl.vocabulary import THING as THING
from chaseplan.syntax.program_builder import Statements, unions
from chaseplan.syntax.source_text import Text, decode, read_bytes
from chaseplan.syntax.sparql import SPARQL_SUFFIXES, looks_like_sparql, read_sparql
from chaseplan.syntax.written import WrittenQuery

# A path, or text that is already at hand.
Readable = str | PathLike[str] | Text

_EQUALITY = frozenset([SAME_AS, DIFFERENT_FROM])
_DLGP = (".dlgp", ".dlp", ".dlgpe")
_IN_FOLDERS = (*_DLGP, ".txt", ".owl", ".ttl", ".rdf", *SPARQL_SUFFIXES)


def parse_dlgp(text: str, file: str = "<text>") -> Program:
    """The program that a DLGP text states.

    >>> parse_dlgp("q(X,Y) :- p(X).").tgds[0].existentials
    (Variable(name='Y'),)
    """
    statements = Statements()
    read_dlgp(Text(text, file), statements)
    return Files(statements, Statements()).program()


def load(paths: Iterable[Readable], queries: Iterable[Readable] = (), *, lenient: bool = False) -> Program:
    """The program of these files and folders, as far as it is known without data."""
    return read_files(paths, queries, lenient=lenient).program()


@doing("reading the rules")
def read_files(
    paths: Iterable[Readable], queries: Iterable[Readable] = (), *, lenient: bool = False, merge_names: bool = False
) -> Files:
    """`lenient` takes a name with two arities as two predicates. `merge_names` lets an ontology's EGDs be `~`."""
    rules = Statements(lenient=lenient)
    _read_all(paths, rules)
    raise_all(rules.errors)
    return Files(rules, _read_queries(queries, rules.prefixes), merge_names=merge_names)


class Files:
    """What some rule files and query files say. Named columns have their places only once the tables are known."""

    def __init__(self, rules: Statements, queries: Statements, *, merge_names: bool = False) -> None:
        self._read = rules
        self._rules = rules
        self._queries = queries
        self._context = Context(merge_names=merge_names, given=_EQUALITY.intersection(rules.arities))
        if rules.ontologies:
            self._translate_ontologies()

    def program(self, tables: Mapping[str, TableColumns] | None = None) -> Program:
        """Without `tables`, a predicate has the columns that the statements name."""
        if tables is None:
            return self._without_data
        given = self._context.given | _EQUALITY.intersection(tables)
        if self._read.ontologies and given != self._context.given:
            return self._bound(self._translated(self._context._replace(given=given)), tables)
        if self._without_data.named or self._tables_before_annotations(self._rules, tables):
            return self._bound(self._rules, tables)
        return self._without_data

    def idle_keys(self, program: Program, sourced: Collection[str]) -> list[str]:
        """Warnings for the program that these files gave, once the predicates of its sources are known."""
        return list(keys_of_nothing(self._rules.waiting, program, sourced))

    def as_dlgp(self) -> str:
        return self._rules.as_dlgp() if self._rules.waiting else show(self._rules.program())

    @cached_property
    def _without_data(self) -> Program:
        return self._bound(self._rules, None)

    def _translate_ontologies(self) -> None:
        """Any file may ask for owl:Thing or merge names, which shows only once all of them are one program."""
        self._rules = self._translated(self._context)
        program = self._without_data
        context = self._context._replace(thing=THING in program.arities, others_merge=program.merges_names)
        if context != self._context:
            self._context = context
            self._rules = self._translated(context)
            del self._without_data

    def _translated(self, context: Context) -> Statements:
        return self._read.with_translation(translate_owl(self._read.ontologies, context))

    def _tables_before_annotations(self, rules: Statements, tables: Mapping[str, TableColumns]) -> dict[str, int]:
        """The arities of the tables that queries name, where an annotation property has that local name too."""
        shared = set(map(local_name, rules.annotations)).intersection(tables)
        by_name = {use.predicate for use in named_uses(self._queries.waiting)}
        arities = {name: len(tables[name].names) for name in shared & by_name}
        return arities | {name: arity for name, arity in self._queries.arities.items() if name in shared}

    def _bound(self, rules: Statements, tables: Mapping[str, TableColumns] | None) -> Program:
        uses = named_uses(rules.waiting)
        own_tables = self._tables_before_annotations(rules, tables or {})
        names = Program(arities=dict.fromkeys((use.predicate for use in uses), 0) | own_tables | rules.arities)
        names = replace(names, prefixes=rules.prefixes, annotations=rules.annotations)
        asked = _uses_in_queries(self._queries, names)
        by_position = {resolve_predicate(name, names): arity for name, arity in self._queries.arities.items()}
        by_position |= rules.arities
        known = {predicate: TableColumns(columns) for predicate, columns in rules.columns.items()}
        known |= {name: table for name, table in (tables or {}).items() if table.names or name not in known}
        nameless = () if tables is None else rules.stated_by_position()
        layout = ColumnLayout([*uses, *asked], known, by_position, nameless)
        program = rules.program(layout)
        written = {*self._read.arities, *self._queries.arities, *(use.predicate for use in uses)}
        program = replace(
            program,
            arities={**own_tables, **program.arities},
            unwritten_annotations=rules.annotations - written,
            named={predicate: table.names for predicate, table in layout.of.items()},
            only_named=frozenset(layout.of).difference(by_position),
            guessed=layout.guessed,
        )
        refuse_beside_merges(program, rules.told_apart)
        return _with_statements(after_passes(program, Phase.RULES_ARE_READ), self._queries, layout, {}, ())


def with_queries(
    program: Program, paths: Iterable[Readable], tables: Mapping[str, TableColumns] = MappingProxyType({})
) -> Program:
    """A stored program with the queries of more files. They may use its prefixes, and its IRIs' local names."""
    statements = _read_queries(paths, program.prefixes)
    known = {predicate: TableColumns(names) for predicate, names in {**program.columns, **program.named}.items()}
    layout = ColumnLayout(_uses_in_queries(statements, program), {**known, **tables}, {}, program.arities)
    return _with_statements(program, statements, layout, tables, program.rules)


def _read_queries(paths: Iterable[Readable], prefixes: Mapping[str, str]) -> Statements:
    statements = Statements()
    statements.prefixes.update(prefixes)
    _read_all(paths, statements)
    if statements.ontologies:
        return statements.with_translation(translate_owl(statements.ontologies, Context()))
    return statements


def _uses_in_queries(statements: Statements, program: Program) -> list[NamedUse]:
    uses = named_uses(statement for statement in statements.waiting if isinstance(statement, WrittenQuery))
    return [use._replace(predicate=resolve_predicate(use.predicate, program, use.place)) for use in uses]


def _with_statements(
    program: Program,
    statements: Statements,
    layout: ColumnLayout,
    loaded: Mapping[str, TableColumns],
    stored: Collection[Rule],
) -> Program:
    """`loaded` has the columns of the tables that a store already holds, and `stored` are its rules."""
    refuse_beside_merges(program, statements.told_apart)
    queries = list(program.queries)
    warnings = list(program.warnings)
    errors: list[InputError] = []
    uses = named_uses(statements.waiting)
    resolved = {use.predicate: resolve_predicate(use.predicate, program, use.place) for use in uses}
    tables = {written: layout.of[name] for written, name in resolved.items() if name in layout.of}
    read = statements.program(ColumnLayout(uses, tables, statements.arities), others_merge=program.merges_names)
    queries += [_resolved(query, program, errors) for query in read.queries]
    if _adds_rules_or_facts(read, program):
        warnings.append(describe("rules and facts in query files are ignored", hint="give them as rules"))
    joined = unions(queries, errors)
    raise_all(errors)
    for query in joined:
        refuse_opaque_reads((atom for cq in query.union for atom in cq.body.atoms), loaded, query.place)
    used = {a.predicate: len(a.terms) for query in joined for cq in query.union for a in cq.body.atoms}
    program = replace(
        program, queries=joined, arities={**program.arities, **used}, warnings=(*warnings, *read.warnings)
    )
    return after_passes(program, Phase.QUERIES_ARE_READ, Setting(stored=stored))


def _adds_rules_or_facts(read: Program, program: Program) -> bool:
    """Whether query files hold a rule that the program lacks, or a fact of a predicate that it does not use."""
    if not read.rules and not read.facts:
        return False
    rules = {replace(rule, label="") for rule in program.rules}
    written = {rule.written for rule in program.rules if rule.written}
    if any(replace(rule, label="") not in rules and rule.written not in written for rule in read.rules):
        return True
    predicates = {atom.predicate for atom in program.atoms()}
    return any(fact.predicate not in predicates for fact in read.facts)


def resolve_predicate(name: str, program: Program, place: Place | None = None) -> str:
    """The program's predicate of that name, prefixed name or local name; else the name as it is."""
    prefix, colon, rest = name.partition(":")
    full = program.prefixes[prefix] + rest if colon and prefix in program.prefixes else name.strip("<>")
    known = next((spelling for spelling in (name, full) if spelling in program.arities), None)
    if known:
        return known
    found = [predicate for predicate in program.arities if predicate.endswith(name) and local_name(predicate) == name]
    found = [predicate for predicate in found if predicate not in program.annotations] or found
    if len(found) > 1:
        raise InputError(f"{name} may mean {' or '.join(found)}", place, "give the whole IRI")
    return found[0] if found else name


def _resolved(query: Query, program: Program, errors: list[InputError]) -> Query:
    """The query with the program's names for its predicates. A wrong arity is added to `errors`."""

    def resolve(atom: Atom) -> Atom:
        name = resolve_predicate(atom.predicate, program, query.place)
        if name in program.unwritten_annotations and len(atom.terms) != program.arities[name]:
            # With so many arguments, it can only mean a table.
            name = atom.predicate
        arity = program.arities.get(name, len(atom.terms))
        if arity != len(atom.terms):
            message = f"{name} has {len(atom.terms)} argument(s) in the query {query.name}, but {arity} elsewhere"
            errors.append(InputError(message, query.place, "a predicate has one arity"))
        return Atom(name, atom.terms)

    return replace(query, union=tuple(CQ(cq.answer, cq.body.with_atoms(resolve)) for cq in query.union))


def _read_all(sources: Iterable[Readable], into: Statements) -> None:
    for source in sources:
        items = [source] if isinstance(source, Text) else _files(Path(source), into.warnings)
        for item in items:
            try:
                _read(item, into)
            except InputError as error:
                into.errors.append(error)


def _read(item: Path | Text, into: Statements) -> None:
    if isinstance(item, Path):
        content = read_bytes(item)
        if looks_like_sparql(content, str(item)):
            read_sparql(decode(content, str(item)), into)
            return
        if item.suffix.lower() not in _DLGP and looks_like_owl(content, str(item)):
            into.ontologies.append(parse_owl(content, str(item)))
            into.prefixes.update(into.ontologies[-1].graph.prefixes)
            return
        item = decode(content, str(item))
        if not item.content.strip() and not item.file.endswith(".txt"):
            # ChaseBench's scenarios have empty files where they have no rules of a kind.
            into.warnings.append(describe("the file is empty", Place(item.file)))
    if not item.file.lower().endswith(_DLGP) and looks_like_chasebench(item):
        read_chasebench(item, into)
    else:
        read_dlgp(item, into)


def _files(path: Path, warnings: list[str]) -> Sequence[Path]:
    """A file, the rule files of a folder, or a ChaseBench scenario's schemas and dependencies."""
    if not path.is_dir():
        return [path]
    folders = [path / "schema", path / "dependencies"] if (path / "dependencies").is_dir() else [path]
    found = [
        file
        for folder in folders
        for file in sorted(folder.glob("*"))
        if file.is_file() and file.suffix.lower() in _IN_FOLDERS and not file.name.startswith(".")
    ]
    if not found:
        raise InputError("holds no rule or query file", Place(str(path)), f"looked for {', '.join(_IN_FOLDERS)}")
    others = [file for file in found if file.suffix.lower() not in SPARQL_SUFFIXES]
    if others and len(others) < len(found):
        # Such a folder may hold queries for other tools, and the jobs that name it must keep working.
        message = "its SPARQL files are not read, since it holds other rule or query files too"
        warnings.append(describe(message, Place(str(path)), "name them one by one, or give them a folder of their own"))
    return others or found
