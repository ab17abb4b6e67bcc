"""A query's terms, spelt as the readers of N-Triples and ontologies spell them."""

import re
from enum import Enum
from typing import NamedTuple

import rdflib
from lark import Token

from chaseplan.errors import InputError, did_you_mean
from chaseplan.model.expressions import WITH_TAG_OF, WITHOUT_TAG, Call, Expression
from chaseplan.model.terms import Variable
from chaseplan.syntax.escapes import unescape_iri
from chaseplan.syntax.iris import resolve_iri
from chaseplan.syntax.sparql.tokens import sign_of
from chaseplan.syntax.sparql.tree import Node, Tree, is_written, name_of

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
OWL = "http://www.w3.org/2002/07/owl#"
_XSD = "http://www.w3.org/2001/XMLSchema#"
_NUMBERS = (
    "decimal", "double", "float", "integer", "long", "int", "short", "byte", "positiveInteger", "negativeInteger",
    "nonPositiveInteger", "nonNegativeInteger", "unsignedLong", "unsignedInt", "unsignedShort", "unsignedByte",
)  # fmt: skip


class Kind(Enum):
    """What the query alone shows of a value. The data has no datatypes."""

    STORED = "a value of the data"
    NUMBER = "a number"
    TIME = "a date"
    STRING = "a string"
    IRI = "an IRI"
    BOOLEAN = "a Boolean"
    TAGGED = "a literal with a language tag"
    OTHER = "a literal of another datatype"


_KINDS = {
    **dict.fromkeys(_NUMBERS, Kind.NUMBER),
    **dict.fromkeys(("date", "dateTime", "dateTimeStamp"), Kind.TIME),
    "string": Kind.STRING,
    "boolean": Kind.BOOLEAN,
}


class Value(NamedTuple):
    expression: Expression
    kind: Kind
    # Whether it is a string that a function gave with the language tag of its argument, if that has one.
    keeps_tag: bool = False

    @property
    def may_have_tag(self) -> bool:
        return self.keeps_tag or self.kind in (Kind.STORED, Kind.TAGGED)

    @property
    def lexical_form(self) -> Expression:
        """What a function on strings sees."""
        whole = self.expression
        if isinstance(whole, Call) and whole.function == WITH_TAG_OF:
            return whole.arguments[0]
        return Call(WITHOUT_TAG, (whole,)) if self.may_have_tag else whole

    @property
    def tag_holders(self) -> tuple[Expression, ...]:
        """Expressions whose shared tag is this value's."""
        whole = self.expression
        return whole.arguments[1:] if isinstance(whole, Call) and whole.function == WITH_TAG_OF else (whole,)

    @property
    def is_computed(self) -> bool:
        """STR of a term does not count. It cannot fail, so it may stand wherever a term may."""
        whole = self.expression
        if isinstance(whole, Call) and whole.function == WITHOUT_TAG:
            whole = whole.arguments[0]
        return isinstance(whole, Call)


class Terms:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self._base = ""
        # Queries that were written for an endpoint often leave these undeclared.
        self._prefixes = {"rdf": RDF, "rdfs": RDFS, "owl": OWL, "xsd": _XSD}
        self._variables: dict[str, Variable] = {}
        self._taken: set[str] = set()
        for declaration in tree.prologue:
            iri = self._iri(tree.token(declaration.iri))
            if declaration.name == "Base":
                self._base = iri
                continue
            token = tree.token(declaration.prefix[1:])
            prefix, _, local = token.partition(":")
            if local:
                raise InputError("a prefix ends with its colon", tree.text.place(token), "write PREFIX ex: <...>")
            self._prefixes[prefix] = iri

    def name(self, node: Node) -> str:
        """Of a variable, without its ? or $. That of a blank node starts with `_:`, as no variable's can."""
        if isinstance(node, rdflib.Variable):
            return self.tree.token(node)[1:]
        return str(self.tree.token(node)) if is_written(node) else f"_: {node}"

    def variable(self, name: str) -> Variable:
        if name not in self._variables:
            self._variables[name] = self.fresh("Node" if name.startswith("_:") else name)
        return self._variables[name]

    def fresh(self, name: str) -> Variable:
        """A new variable that DLGP can spell, since queries are shown in DLGP."""
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)
        stem = stem[0].upper() + stem[1:] if stem[0].isalpha() else f"V{stem}"
        spelt, number = stem, 1
        while spelt in self._taken:
            number += 1
            spelt = f"{stem}{number}"
        self._taken.add(spelt)
        return Variable(spelt)

    def constant(self, node: Node, *, in_expression: bool = False) -> Value:
        if name_of(node) == "literal":
            return self._literal(node)
        if isinstance(node, rdflib.URIRef):
            return Value(self.iri(node), Kind.IRI)
        if not is_written(node):
            return Value(str(node), Kind.BOOLEAN)
        number = int(str(node))
        # In an expression, the parser takes a sign as an operator where it can.
        sign = "-" * (number < 0) if in_expression else sign_of(self.tree.tokens, abs(number))
        return Value(sign + self.tree.token(node), Kind.NUMBER)

    def iri(self, node: Node) -> str:
        return self._iri(self.tree.token(node)) if is_written(node) else str(node)

    def _literal(self, node: Node) -> Value:
        text = self.tree.text.string(self.tree.token(node.string))
        if node.lang is not None:
            return Value(f"{text}@{node.lang}", Kind.TAGGED)
        if node.datatype is None:
            return Value(text, Kind.STRING)
        datatype = self.iri(node.datatype)
        known = _KINDS.get(datatype.removeprefix(_XSD)) if datatype.startswith(_XSD) else None
        return Value(text, known or Kind.OTHER)

    def _iri(self, token: Token) -> str:
        if token.type == "IRI":
            return resolve_iri(self._base, self.tree.text.read(unescape_iri, token, quotes=1))
        prefix, _, local = token.partition(":")
        if prefix not in self._prefixes:
            hint = did_you_mean(prefix, self._prefixes) or f"declare it first: PREFIX {prefix}: <http://...>"
            raise InputError(f"the prefix {prefix}: is not declared", self.tree.text.place(token), hint)
        return self._prefixes[prefix] + re.sub(r"\\(.)", r"\1", local)
