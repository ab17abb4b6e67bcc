"""N-Triples. A type triple is a unary fact of its class, and any other a binary fact of its property."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from chaseplan.syntax.escapes import NOT_IN_IRI, BadText, unescape, unescape_iri
from chaseplan.syntax.rdf_names import check_name
from lakechase.engines.capabilities import strict_reader
from lakechase.engines.urls import engine_sees, pattern
from lakechase.filesystem.data_files import DataFile
from lakechase.sources.formats import text_lines
from lakechase.sources.part import Chunk, Warn, in_lists
from lakechase.sources.value_text_sql import literal

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
# Their names come to the driver.
MAX_PREDICATES = 200_000
_DAMAGED = r"[\x00\x{FFFD}]"
_STARTS_TRIPLE = r"\A[ \t]*[<_]"
_NOTHING = r"[ \t]*(?:#[^\r\n]*)?"


def _triple(iri: str, text: str, letter: str, gap: str) -> str:
    """Groups: the subject as IRI or blank node; the property; the object as IRI, blank node, or text, tag and type."""
    blank = rf"(_:(?:{letter}|[_0-9])(?:\.*(?:{letter}|[_0-9-]))*)"
    value = rf'"({text})"(?:{gap}(@[a-zA-Z]+(?:-[a-zA-Z0-9]+)*)|{gap}\^\^{gap}<({iri})>)?'
    return rf"[ \t]*(?:<({iri})>|{blank})[ \t]*<({iri})>[ \t]*(?:<({iri})>|{blank}|{value})[ \t]*\.{_NOTHING}"


def _blank_label(label: str) -> str:
    check_name(label)
    return label


_LINE = re.compile(_triple("[^<>]+", r'[^"\\]*(?:\\.[^"\\]*)*', r"[A-Za-z]|[^\x00-\x7f]", r"[ \t]*") + f"|{_NOTHING}")
# For each group of a line, what checks it and gives its value.
_READERS: tuple[Callable[[str], str], ...] = (
    unescape_iri,
    _blank_label,
    unescape_iri,
    unescape_iri,
    _blank_label,
    unescape,
    str,
    unescape_iri,
)
# Most lines need none of those checks, and are read twice as fast without.
_PLAIN_LINE = re.compile(_triple(f"[^{NOT_IN_IRI}]+", r'[^"\\]*', "[A-Za-z]", ""))
# The engine gets only lines that need none of those checks, and whose escapes JSON has too: it undoes them as JSON.
_CHARACTERS = r'[^"\\\x00-\x1F]*'
_JSON_ESCAPE = r'\\(?:[tbnrf"\\]|u(?i:[1-9a-cef][0-9a-f]{3}|0[1-9a-f][0-9a-f]{2}|00[1-9a-f][0-9a-f]))'
_ENGINE_LINE = _triple(f"[^{NOT_IN_IRI}]+", f"{_CHARACTERS}(?:{_JSON_ESCAPE}{_CHARACTERS})*", "[A-Za-z]", "")


class Triples:
    """One file. Its blank nodes are labelled nulls, set apart from other files' by `scope`."""

    def __init__(self, file: DataFile, encoding: str | None, scope: int, types_too: bool, warn: Warn) -> None:
        self.file = file
        self.origin = file.location
        self.encoding = text_lines.encoding_of(file, encoding, warn)
        self._label = f"\0{scope}:"
        # Whether the rules also use rdf:type as a binary predicate.
        self._types_too = types_too
        # Whether the engine can read the file, once that has been looked into.
        self._by_engine: bool | None = None
        # For each IRI and arity, its number of facts.
        self.counts: dict[tuple[str, int], int] = {}
        # The predicate that each of those feeds.
        self.predicates: dict[tuple[str, int], str] = {}

    def survey(self, spark: SparkSession | None) -> None:
        """Count the facts of each class and property: in the engine, if one is given and it can read the file."""
        if spark is not None and self.by_engine(spark):
            counts = self._count(spark)
        else:
            counts = Counter((iri, len(terms)) for iri, terms in self.facts())
        if len(counts) > MAX_PREDICATES:
            message = f"has more than {MAX_PREDICATES:,} classes and properties, which is the limit"
            raise InputError(message, Place(self.origin), "keep only the triples that the rules need")
        self.counts = dict(sorted(counts.items()))

    def by_engine(self, spark: SparkSession) -> bool:
        """Whether the file is large, and the engine is sure to read the same facts as the strict reader."""
        if self._by_engine is None:
            plain = self.encoding == "utf-8" and self.file.zipped == self.file.name.endswith(".gz")
            large = self.file.content is None
            self._by_engine = large and plain and engine_sees(spark, self.origin) and self._is_regular(spark)
        return self._by_engine

    def chunks(self) -> Iterator[tuple[str, Chunk]]:
        """The facts by predicate, through the strict reader."""
        for some in in_lists(self.facts()):
            rows = defaultdict(list)
            for iri, terms in some:
                predicate = self.predicates.get((iri, len(terms)))
                if predicate:
                    rows[predicate].append(terms)
            for predicate, found in rows.items():
                yield predicate, list(zip(*found, strict=True))

    def facts(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The strict reader, on the driver."""
        for number, line in enumerate(text_lines.lines(self.file, self.encoding), 1):
            terms = self._terms(line.rstrip("\r\n"), number)
            subject, subject_node, iri, target, target_node, text, tag, _ = terms
            if not iri:
                continue
            subject = subject or self._label + subject_node[2:]
            if iri == RDF_TYPE and target:
                yield target, (subject,)
            if iri != RDF_TYPE or not target or self._types_too:
                if not target:
                    target = self._label + target_node[2:] if target_node else text + tag
                yield iri, (subject, target)

    def _terms(self, line: str, number: int) -> Sequence[str]:
        """The value of each group of the line, or an empty text where it has none."""
        plain = _PLAIN_LINE.fullmatch(line)
        if plain:
            return plain.groups("")
        found = _LINE.fullmatch(line)
        if found is None:
            hint = 'write <subject> <property> <object> . or end in "text" . ; convert Turtle to N-Triples first'
            raise InputError("this line is not a triple", Place(self.origin, number, 1, line), hint)
        terms: list[str] = []
        try:
            for read, written in zip(_READERS, found.groups(), strict=True):
                terms.append(read(written) if written else "")
        except BadText as error:
            column = found.start(len(terms) + 1) + error.offset + 1
            raise InputError(str(error), Place(self.origin, number, column, line), error.hint) from None
        return terms

    def _is_regular(self, spark: SparkSession) -> bool:
        """Whether no line needs the strict reader."""
        regular = literal(rf"\A(?:{_ENGINE_LINE}|{_NOTHING})\z")
        lines = strict_reader(spark).text(pattern(spark, self.origin))
        odd = lines.where(f"NOT (value RLIKE {regular}) OR value RLIKE {literal(_DAMAGED)}")
        try:
            return not odd.selectExpr("1").take(1)
        except Exception:
            # The embedded engine fails on a bad byte here. The strict reader names the cause, whatever it is.
            return False

    def _count(self, spark: SparkSession) -> dict[tuple[str, int], int]:
        counts: dict[tuple[str, int], int] = {}
        for arity in (1, 2):
            found = self.frame(spark, arity).groupBy("iri").count().take(MAX_PREDICATES + 1)
            counts |= {(iri, arity): count for iri, count in found}
        return counts

    def frame(self, spark: SparkSession, arity: int) -> DataFrame:
        """The facts of one arity, as `iri`, `c0` and perhaps `c1`. Every line is known to be regular."""
        label = literal(self._label)

        def piece(regex: str, of: str = "value") -> str:
            return f"regexp_extract({of}, {literal(regex)}, 1)"

        def node(term: str) -> str:
            inner = f"substr({term}, 2, length({term}) - 2)"
            return f"IF(startswith({term}, '<'), {inner}, concat({label}, substr({term}, 3)))"

        term = r'<[^>]*>|_:[^\x00-\x20<>"#]*[^\x00-\x20<>"#.]'
        start = r"\A[ \t]*(?:<[^>]*>|_:[^ \t<]*)[ \t]*"
        lines = strict_reader(spark).text(pattern(spark, self.origin)).where(f"value RLIKE {literal(_STARTS_TRIPLE)}")
        triples = lines.selectExpr(
            piece(rf"\A[ \t]*({term})") + " AS s",
            piece(rf"{start}<([^>]*)>") + " AS iri",
            piece(rf'{start}<[^>]*>[ \t]*({term}|"[^"\\]*(?:\\[^\n][^"\\]*)*"(?:@[a-zA-Z0-9-]+)?)') + " AS o",
        )
        typing = f"iri = '{RDF_TYPE}' AND startswith(o, '<')"
        if arity == 1:
            return triples.where(typing).selectExpr(f"{node('o')} AS iri", f"{node('s')} AS c0")
        tag = piece(r'"(@[a-zA-Z0-9-]+)\z', "o")
        quoted = f"substr(o, 1, length(o) - length({tag}))"
        unescaped = f"""from_json(concat('{{"a":', {quoted}, '}}'), 'a string').a"""
        text = f"IF(contains(o, {literal(chr(92))}), {unescaped}, substr(o, 2, length(o) - length({tag}) - 2))"
        value = f"""IF(startswith(o, '"'), concat({text}, {tag}), {node("o")})"""
        binary = triples if self._types_too else triples.where(f"NOT ({typing})")
        return binary.selectExpr("iri", f"{node('s')} AS c0", f"{value} AS c1")
