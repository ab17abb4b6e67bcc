"""N-Triples. A type triple is a unary fact of its class, and any other a binary fact of its property."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from lakechase.sources import decoding
from lakechase.sources.canonical import literal
from lakechase.sources.files import DataFile, engine_sees, pattern
from lakechase.sources.part import Warn

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

RDF_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
# Their names come to the driver.
MAX_PREDICATES = 200_000
_ESCAPES = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "'": "'", "\\": "\\"}
_DAMAGED = r"[\x00\x{FFFD}]"
_STARTS_TRIPLE = r"\A[ \t]*[<_]"
_NOTHING = r"[ \t]*(?:#[^\r\n]*)?"


def _triple(iri: str, text: str) -> str:
    """Groups: the subject as IRI or blank node; the property; the object as IRI, blank node, or text and tag."""
    blank = r'_:([^\x00-\x20<>"#]*[^\x00-\x20<>"#.])'
    value = rf'"({text})"(?:(@[a-zA-Z][a-zA-Z0-9-]*)|\^\^<{iri}>)?'
    return rf"[ \t]*(?:<({iri})>|{blank})[ \t]*<({iri})>[ \t]*(?:<({iri})>|{blank}|{value})[ \t]*\.{_NOTHING}"


_LINE = re.compile(_triple(r'[^\x00-\x20<>"]+', r'[^"\\]*(?:\\.[^"\\]*)*') + f"|{_NOTHING}")
# The engine gets the lines whose escapes JSON has too, which is how it undoes them.
_CHARACTERS = r'[^"\\\x00-\x1F]*'
_JSON_ESCAPE = r'\\(?:[tbnrf"\\]|u(?i:[1-9a-cef][0-9a-f]{3}|0[1-9a-f][0-9a-f]{2}|00[1-9a-f][0-9a-f]))'
_ENGINE_LINE = _triple(r'[^\x00-\x20<>"\\]+', f"{_CHARACTERS}(?:{_JSON_ESCAPE}{_CHARACTERS})*")


class Triples:
    """One file. Its blank nodes are labelled nulls, set apart from other files' by `scope`."""

    def __init__(self, file: DataFile, encoding: str | None, scope: int, types_too: bool, warn: Warn) -> None:
        self.file, self.origin = file, file.location
        self.encoding = decoding.encoding_of(file, encoding, warn)
        self._label = f"\0{scope}:"
        # Whether the rules also use rdf:type as a binary predicate.
        self._types_too = types_too
        self.by_engine = False
        # For each IRI and arity, its number of facts.
        self.counts: dict[tuple[str, int], int] = {}
        # The predicate that each of those feeds.
        self.predicates: dict[tuple[str, int], str] = {}

    def survey(self, spark: SparkSession) -> None:
        plain = self.encoding == "utf-8" and self.file.zipped == self.file.name.endswith(".gz")
        counts = self._count(spark) if self.file.content is None and plain and engine_sees(spark, self.origin) else None
        self.by_engine = counts is not None
        if counts is None:
            counts = Counter((iri, len(terms)) for iri, terms in self.facts())
        if len(counts) > MAX_PREDICATES:
            message = f"has more than {MAX_PREDICATES:,} classes and properties, which is the limit"
            raise InputError(message, Place(self.origin), "keep only the triples that the rules need")
        self.counts = dict(sorted(counts.items()))

    def facts(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The strict reader, on the driver."""
        for number, line in enumerate(decoding.lines(self.file, self.encoding), 1):
            line = line.rstrip("\r\n")
            try:
                if (found := _LINE.fullmatch(line)) is None:
                    raise ValueError("this line is not a triple")
                terms = [_unescape(term) if term and "\\" in term else term for term in found.groups()]
            except ValueError as error:
                hint = 'write <subject> <property> <object> . or end in "text" . ; convert Turtle to N-Triples first'
                raise InputError(str(error), Place(self.origin, number, 1, line), hint) from None
            subject, subject_node, iri, target, target_node, text, tag = terms
            if iri is None:
                continue
            subject = subject or self._label + subject_node
            if iri == RDF_TYPE and target:
                yield target, (subject,)
            if iri != RDF_TYPE or not target or self._types_too:
                yield iri, (subject, target or (self._label + target_node if target_node else text + (tag or "")))

    def _count(self, spark: SparkSession) -> dict[tuple[str, int], int] | None:
        """None if a line needs the strict reader."""
        regular = literal(rf"\A(?:{_ENGINE_LINE}|{_NOTHING})\z")
        lines = spark.read.text(pattern(spark, self.origin))
        odd = lines.where(f"NOT (value RLIKE {regular}) OR value RLIKE {literal(_DAMAGED)}")
        try:
            if odd.selectExpr("1").take(1):
                return None
        except Exception:
            # The embedded engine fails on a bad byte here. The strict reader names the cause, whatever it is.
            return None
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
        lines = spark.read.text(pattern(spark, self.origin)).where(f"value RLIKE {literal(_STARTS_TRIPLE)}")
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


def _unescape(text: str) -> str:
    def character(found: re.Match[str]) -> str:
        escape = found[1]
        if escape in _ESCAPES:
            return _ESCAPES[escape]
        if len(escape) > 1 and 0 < (code := int(escape[1:], 16)) < 0x110000:
            return chr(code)
        raise ValueError(f"\\{escape} is no valid escape")

    plain = re.sub(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.?)", character, text)
    try:
        # Writers in Java escape a character beyond U+FFFF as its two surrogates.
        return plain.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        raise ValueError("an escape is half a surrogate pair") from None
