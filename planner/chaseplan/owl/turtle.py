"""Turtle through rdflib's parser, with literals kept as they are written."""

from collections.abc import MutableSequence
from decimal import Decimal
from typing import Any

import rdflib
from rdflib.exceptions import ParserError
from rdflib.plugins.parsers.notation3 import BadSyntax, RDFSink, SinkParser, sfloat

from chaseplan.errors import InputError
from chaseplan.owl.graph import Graph, Node, Triple, Value
from chaseplan.parse.text import Text

# The parser needs a base. This one is taken off again, so a relative IRI stays as it is written.
_NO_BASE = "no-base:/"
_EXPLAINED = (AssertionError, ParserError, ValueError)


def read_turtle(text: Text) -> Graph:
    graph = Graph()
    parser = _Parser(_Sink(graph), baseURI=_NO_BASE, turtle=True)
    try:
        parser.loadBuf(text.content + "\n")
    except BadSyntax as error:
        at, why = error._i, error._why
    except RecursionError:
        at, why = parser.reached, "brackets are nested too deeply"
    except IndexError:
        at, why = parser.reached, "the statement is not finished"
    # The parser has no single kind of error, and checks some input with assertions.
    except Exception as error:
        at, why = parser.reached, str(error).partition("\n")[0][:100] if isinstance(error, _EXPLAINED) else "bad term"
    else:
        graph.prefixes = {prefix: str(iri).removeprefix(_NO_BASE) for prefix, iri in parser._bindings.items()}
        return graph
    before = text.content[: at if at >= 0 else len(text.content.rstrip())].split("\n")
    hint = "check the statement, and the dot that ends the one before"
    raise InputError(f"not valid Turtle: {why}", text.at(len(before), len(before[-1]) + 1), hint)


class _Sink(RDFSink):
    def __init__(self, triples: Graph) -> None:
        super().__init__(rdflib.Graph(bind_namespaces="none"))
        self._triples = triples

    def newFormula(self) -> Any:
        return None

    def newLiteral(self, s: str, dt: Any, lang: str | None) -> Any:
        s.encode()  # refuses half of a surrogate pair
        return Value(f"{s}@{lang}" if lang else s)

    def makeStatement(self, quadruple: Any, why: Any = None) -> None:
        predicate, subject, value = map(self._node, quadruple[1:])
        if isinstance(subject, Value) or not isinstance(predicate, str):
            raise ParserError("a subject cannot be a literal, and a predicate must be an IRI")
        self._triples.add(Triple(subject, predicate, value))

    def _node(self, term: Any) -> Node:
        if isinstance(term, Value):
            return term
        if isinstance(term, bool):
            return Value(str(term).lower())
        term = self.normalise(None, term)
        if isinstance(term, rdflib.BNode):
            return self._triples.blank(str(term))
        if not isinstance(term, rdflib.URIRef):
            raise ParserError("Notation3's variables and formulas are not Turtle")
        return term.encode().decode().removeprefix(_NO_BASE)


class _Parser(SinkParser):
    # Where the last term started.
    reached = 0

    def nodeOrLiteral(self, argstr: str, i: int, res: MutableSequence[Any]) -> int:
        self.reached = i
        end = super().nodeOrLiteral(argstr, i, res)
        if end >= 0 and type(res[-1]) in (int, Decimal, sfloat):
            res[-1] = Value(argstr[self.skipSpace(argstr, i) : end])
        return end
