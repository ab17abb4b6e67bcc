"""Terms, rules and queries as DLGP that reads back to the same thing."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

from chaseplan.model.body import KNOWN, NAMES, Aggregation, Body, Builtin, Literal, Negation, Running, Wait, terms_of
from chaseplan.model.expressions import (
    ASSIGN,
    DIFFERENT,
    NOT,
    ORDERS,
    OTHER_TEXT,
    SAME_TEXT,
    TEXT_FUNCTIONS,
    Call,
    Expression,
    compares_texts,
    replaced,
)
from chaseplan.model.helper_names import role_of, users_name
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, Query
from chaseplan.model.rules import EGD, TGD, Disjunction, Rule, head_atoms
from chaseplan.model.terms import (
    ANY,
    Atom,
    Position,
    Substitution,
    Term,
    Variable,
    constant_in,
    is_anonymous,
    variables,
)

# The columns of the predicates that are to be written by name.
Named = Mapping[str, Sequence[str]]
_NONE_NAMED: Named = MappingProxyType({})
_BLANK = Variable("_")
# How each operator is written if not by its own name, and how tightly it binds.
_WRITTEN = {ASSIGN: "=", SAME_TEXT: "=", DIFFERENT: "!=", OTHER_TEXT: "!="}
_STRENGTH = {"*": 3, "/": 3, "+": 2, "-": 2} | dict.fromkeys((*ORDERS, "=", "!=", *_WRITTEN), 1)
_NAME = re.compile(r"(?!not\Z)[a-z][A-Za-z0-9_]*")
_VARIABLE = re.compile(r"[A-Z][A-Za-z0-9_]*")
_IRI = re.compile(r"[a-z][a-z0-9+.-]*://[^\s<>\"{}|^`\\]*")
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}


def show(thing: Term | Literal | Rule | CQ | Query | Program, named: Named = _NONE_NAMED) -> str:
    """The thing as DLGP text.

    >>> show(Atom("Likes", (Variable("X"), "ada", "007", "O'Neil")))
    '<Likes>(X,ada,007,"O\\'Neil")'
    """
    if isinstance(thing, Variable):
        if (constant := constant_in(thing)) is not None:
            return _constant(constant)
        return "_" if is_anonymous(thing) else thing.name
    if isinstance(thing, str):
        return "_" if thing == ANY else _constant(thing)
    if isinstance(thing, CQ):
        return _query(thing, named)
    if isinstance(thing, Query):
        return "\n".join(f"{show_label(thing.name)} {_query(cq, named)}" for cq in thing.union or [_never(thing)])
    if isinstance(thing, Rule):
        return thing.written or _rule(thing, named)
    return _program(thing) if isinstance(thing, Program) else _literal(thing, named)


def show_atoms(atoms: Iterable[Literal], names: Substitution | None = None, named: Named = _NONE_NAMED) -> str:
    written = (atom for atom in atoms if not (isinstance(atom, Wait) and atom.atom.predicate == NAMES))
    return ", ".join(_literal(atom.under(names or {}), named) for atom in written)


def show_expression(expression: Expression, beside: int = 0) -> str:
    """`beside` is the strength of the operator that it is an operand of.

    >>> show_expression(Call("*", (Call("-", (Variable("X"), "1")), Call("abs", ("-2",)))))
    '(X - 1) * abs(-2)'
    """
    if not isinstance(expression, Call):
        return show(expression)
    function = expression.function
    if function == NOT:
        return f"not {show_expression(expression.arguments[0])}"
    if function not in _STRENGTH:
        return f"{function}({','.join(map(show_expression, expression.arguments))})"
    strength = _STRENGTH[function]
    left, right = expression.arguments
    text = (
        f"{show_expression(left, strength)} {_WRITTEN.get(function, function)} {show_expression(right, strength + 1)}"
    )
    return f"({text})" if strength < beside else text


def as_readable(condition: Call) -> Call:
    """The condition in a form that reads back with its meaning. `trim(X) = 7` would read back as comparing values."""
    if condition.function not in (SAME_TEXT, OTHER_TEXT) or compares_texts(condition.arguments):
        return condition
    sides = [
        side if isinstance(side, Call) and side.function in TEXT_FUNCTIONS else Call("concat", (side,))
        for side in condition.arguments
    ]
    return Call(condition.function, tuple(sides))


def show_part(part: Term | Atom, rule: Rule) -> str:
    """A term or an atom of the rule. A variable that the user did not write gives way to its expression."""
    written = set(re.findall(r"\w+", rule.written))
    values: dict[Term, Expression] = {}
    if aggregation := rule.body.aggregation:
        values.update(zip(aggregation.terms[len(aggregation.group) :], aggregation.aggregates, strict=True))
    for builtin in rule.body.builtins if written else ():
        if isinstance(builtin.target, Variable) and builtin.target.name not in written:
            values.setdefault(builtin.target, replaced(builtin.call.arguments[1], values))
    names: dict[Term, Term] = {term: Variable(show_expression(value)) for term, value in values.items()}
    return show(part.under(names) if isinstance(part, Atom) else names.get(part, part))


def show_column(name: str) -> str:
    return name if re.fullmatch(r"(?!not\Z)[A-Za-z][A-Za-z0-9_]*", name) else _quoted(name)


def show_label(label: str) -> str:
    return "[" + re.sub(r"[\]\r\n]", " ", label) + "]"


def show_position(position: Position) -> str:
    return f"{show_predicate(position[0])}[{position[1] + 1}]"


def cite(rule: Rule) -> str:
    """The rule and where it was written."""
    return show(rule) + (f" ({rule.place})" if rule.place else "")


def show_predicate(name: str) -> str:
    if role := role_of(name):
        return f"<{role} {users_name(name)}>"
    if _NAME.fullmatch(name):
        return name
    return "<" + "".join(c if c.isprintable() and c not in "<>\\" else _code(c) for c in name) + ">"


def _never(query: Query) -> CQ:
    # An empty union has no syntax, so say it with a body that cannot hold.
    atom = Atom(f"never{len(query.columns)}", tuple(Variable(f"X{i}") for i in range(len(query.columns))))
    return CQ(atom.terms, Body([atom, Negation(atom)]))


def _constant(text: str) -> str:
    if _NAME.fullmatch(text) or re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text):
        return text
    if _IRI.fullmatch(text) and text.isprintable():
        return f"<{text}>"
    return _quoted(text)


def _quoted(text: str) -> str:
    return '"' + "".join(_ESCAPES.get(c, c if c.isprintable() else _code(c)) for c in text) + '"'


def _code(character: str) -> str:
    return f"\\u{ord(character):04X}" if ord(character) < 0x10000 else f"\\U{ord(character):08X}"


def _literal(literal: Literal, named: Named) -> str:
    match literal:
        case Atom():
            return _atom(literal, named)
        case Negation():
            return f"not {_atom(literal.atom, named)}"
        case Builtin():
            return show_expression(literal.call)
        case Aggregation():
            results = literal.terms[len(literal.group) :]
            pairs = zip(results, literal.aggregates, strict=True)
            return ", ".join(show_expression(Call(ASSIGN, pair)) for pair in pairs)
        case Running():
            return f"{literal.function}({show(literal.atom.terms[literal.column])})"
        case Wait():
            return f"#final({show_predicate(literal.atom.predicate)})"


def _atom(atom: Atom, named: Named) -> str:
    predicate = "#known" if atom.predicate == KNOWN else show_predicate(atom.predicate)
    shown = list(map(show, atom.terms))
    if atom.predicate not in named:
        return f"{predicate}({','.join(shown)})"
    cells = [f"{show_column(column)} = {term}" for column, term in zip(named[atom.predicate], shown, strict=True)]
    given = [cell for cell, term in zip(cells, shown, strict=True) if term != "_"]
    return f"{predicate}({', '.join(given or cells[:1])})"


def _capitalised(literals: Iterable[Literal]) -> dict[Term, Term]:
    """New names for the variables that DLGP would not read as such."""
    uses = Counter(term for literal in literals for term in terms_of(literal) if isinstance(term, Variable))
    taken = {variable.name for variable in uses}
    names: dict[Term, Term] = {}
    for variable, count in uses.items():
        if is_anonymous(variable) and count == 1:
            names[variable] = _BLANK
        elif not _VARIABLE.fullmatch(variable.name):
            name = re.sub(r"[^A-Za-z0-9_]", "_", variable.name)
            name = name[0].upper() + name[1:] if name[:1].isalpha() else "V" + name
            while name in taken:
                name += "_"
            taken.add(name)
            names[variable] = Variable(name)
    return names


def _query(cq: CQ, named: Named) -> str:
    aggregation = cq.body.aggregation
    if aggregation is None:
        names = _capitalised([Atom("", cq.answer), *cq.body.literals])
        uses = Counter([*cq.answer, *(term for literal in cq.body.literals for term in terms_of(literal))])
        # A column that nothing reads is left out.
        names |= {
            v: _BLANK for v in variables(atom for atom in cq.body.atoms if atom.predicate in named) if uses[v] == 1
        }
        answer = ",".join(show(names.get(term, term)) for term in cq.answer)
        return f"?({answer}) :- {_body(cq.body, names, named)}."
    values: dict[Term, Expression] = dict(
        zip(aggregation.terms, aggregation.group + aggregation.aggregates, strict=True)
    )
    for builtin in cq.body.builtins:
        values[builtin.terms[0]] = replaced(builtin.call.arguments[1], values)
    answer = ",".join(show_expression(replaced(term, values)) for term in cq.answer)
    return f"?({answer}) :- {_body(aggregation.written_body, {}, named)}."


def _body(body: Body, names: Substitution, named: Named) -> str:
    bound = set(variables(body.positive))
    literals: list[Literal] = []
    for literal in body.literals:
        if not isinstance(literal, Builtin):
            literals.append(literal)
        elif literal.target is None:
            literals.append(Builtin.of(as_readable(literal.call)))
        elif isinstance(literal.target, Variable) and literal.target not in bound:
            bound.add(literal.target)
            literals.append(literal)
        else:
            # Its target has a value already, so it is a test of two texts.
            literals.append(Builtin.of(as_readable(Call(SAME_TEXT, literal.call.arguments))))
    return show_atoms(literals, names, named)


def _rule(rule: Rule, named: Named) -> str:
    equated = [Atom("", (rule.left, rule.right))] if isinstance(rule, EGD) else []
    names = _capitalised([*rule.body.literals, *head_atoms(rule), *equated])
    if isinstance(rule, TGD):
        head = show_atoms(rule.head, names)
    elif isinstance(rule, EGD):
        sign = " ~ " if rule.merges_names else " = "
        head = sign.join(show(names.get(term, term)) for term in (rule.left, rule.right))
    elif isinstance(rule, Disjunction):
        head = " | ".join(show_atoms(b, names) if len(b) == 1 else f"({show_atoms(b, names)})" for b in rule.branches)
    else:
        head = "!"
    return f"{show_label(rule.label)} {head} :- {_body(rule.body, names, named)}."


def _program(program: Program) -> str:
    lines = ["% left out: " + " ".join(axiom.split()) for axiom in program.omitted]
    if program.top:
        lines.append(f"@top {show_predicate(program.top)}")
    lines += map(show, program.rules)
    lines += [f"{show(fact)}." for fact in program.facts if not variables([fact])]
    # Unknown values are shared within one statement only.
    unknown = [fact for fact in program.facts if variables([fact])]
    if unknown:
        lines.append(show_atoms(unknown, _capitalised(unknown)) + ".")
    return "\n".join([*lines, *map(show, program.queries)])
