"""A traced tree in the user's words: constants as text, and nulls as what they stand for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from chaseplan.model.body import Body, Builtin
from chaseplan.model.expressions import Call
from chaseplan.model.flat import literal_of
from chaseplan.model.helper_names import Role, cloud_kind, columns_of, role_of, users_name
from chaseplan.model.program import Program
from chaseplan.model.queries import Query
from chaseplan.model.rules import TGD
from chaseplan.model.terms import ANY, Atom, Term, Variable, constants
from chaseplan.syntax.dlgp_printer import show, show_expression
from lakechase.provenance.explanation import Explanation, Step
from lakechase.provenance.tracer import CONTRIBUTION, EQUAL, ONE_THING, SAME, UNSHOWN, TraceNode, Tracer

# Deeper steps start a tree of their own, so that lines stay short.
_MAX_INDENT = 24


def worded(tracer: Tracer, root: TraceNode) -> Explanation:
    """The tree below the root, as steps and as text."""
    nodes = [_shown(root)]
    places = {nodes[0]: 0}
    for node in nodes:
        node.premises = _shown_premises(node)
        for premise in node.premises:
            if premise not in places:
                places[premise] = len(nodes)
                nodes.append(premise)
    names, nulls = _names(tracer, nodes)
    steps = tuple(_step(tracer, node, names, tuple(places[p] for p in node.premises)) for node in nodes)
    lines = list(_lines(steps))
    if nulls:
        lines.append("")
        lines += [f"{name} is {meaning}" for name, meaning in nulls.items()]
    return Explanation(steps, nulls, "\n".join(lines))


def _shown_premises(node: TraceNode) -> list[TraceNode]:
    """The helpers of a chase by clouds give way to what they follow from."""
    shown = []
    waiting = list(reversed(node.premises))
    passed: set[TraceNode] = set()
    while waiting:
        premise = waiting.pop()
        if not cloud_kind(premise.atom.predicate):
            shown += [] if premise.kind == UNSHOWN or (passed and premise in shown) else [_shown(premise)]
        elif premise not in passed:
            passed.add(premise)
            waiting += reversed(premise.premises)
    return shown


def _shown(node: TraceNode) -> TraceNode:
    while node.kind == SAME:
        node = node.premises[0]
    return node


def _names(tracer: Tracer, nodes: Sequence[TraceNode]) -> tuple[dict[Term, Term], dict[str, str]]:
    """What to write for each id, and what each null stands for."""
    reader = tracer.reader
    # A null may be invented for a stand-in that no fact of the tree shows.
    frontiers = [
        Atom("", node.rule.frontier).under(node.values)
        for node in nodes
        if isinstance(node.rule, TGD) and node.rule.existentials
    ]
    ids = dict.fromkeys(map(int, constants([*(node.atom for node in nodes), *frontiers])))
    texts = reader.executor.texts([n for n in ids if n >= 0])
    names: dict[Term, Term] = {str(n): text for n, text in texts.items()}
    names |= {str(n): text for text, n in reader.unstored.items()}
    invented = {
        node.values[variable]: (variable, node.rule, node.values)
        for node in nodes
        if isinstance(node.rule, TGD)
        for variable in node.rule.existentials
    }
    # These only tell equal rows apart.
    of_rows = {node.atom.terms[-1] for node in nodes if role_of(node.atom.predicate) is Role.ROWS}
    nulls = [str(n) for n in sorted(ids, reverse=True) if n < 0 and str(n) not in of_rows]
    for number, null in enumerate(nulls, 1):
        stem = re.sub(r"[^A-Za-z]", "", invented[null][0].name) if null in invented else "Unknown"
        names[null] = Variable(f"{stem[:1].upper() or 'N'}{stem[1:]}{number}")

    def meaning(null: Term) -> str:
        if null not in invented:
            is_invented = int(str(null)) <= -reader.executor.input_base
            return (
                "a stand-in for invented values with the same facts" if is_invented else "an unknown value of the input"
            )
        variable, rule, values = invented[null]
        given = ", ".join(show(names[values[v]]) for v in rule.frontier)
        invention = f"the {variable.name} that rule {rule.label} invents"
        return f"{invention} for {given}" if given else invention

    return names | dict.fromkeys(of_rows, ANY), {str(names[null]): meaning(null) for null in nulls}


def _step(tracer: Tracer, node: TraceNode, names: Mapping[Term, Term], premises: tuple[int, ...]) -> Step:
    atom = node.atom.under(names)
    fact = _fact_text(atom, node.kind, tracer.reader.program)
    if role_of(atom.predicate) is Role.SHARES:
        node = replace(node, kind="contribution")
    sources = _sources(tracer, atom.predicate) if node.kind == "input" else ()
    if node.rule is None:
        return Step(node.kind, fact, premises, sources=sources)
    label = node.rule.name if isinstance(node.rule, Query) else node.rule.label
    return Step(node.kind, fact, premises, label, show(node.rule), sources)


def _fact_text(atom: Atom, kind: str, program: Program) -> str:
    if atom.predicate in (EQUAL, ONE_THING):
        return f" {atom.predicate} ".join(map(show, atom.terms))
    if kind in ("inconsistency", "more") or atom.predicate == "!":
        return atom.predicate
    literal = literal_of(atom)
    if isinstance(literal, Builtin) and literal.template.function == CONTRIBUTION:
        return ", ".join(map(show_expression, literal.call.arguments))
    if role_of(atom.predicate) is Role.SHARES:
        return show_expression(Call("#sum", atom.terms[-1:]))
    return show(Body([literal]).with_atoms(lambda each: _users_atom(each, program)).literals[0], program.named)


def _users_atom(atom: Atom, program: Program) -> Atom:
    """The atom that a helper's stands for."""
    role = role_of(atom.predicate)
    if role is None:
        return atom
    predicate = users_name(atom.predicate)
    terms = atom.terms[:-1] if role is Role.ROWS else atom.terms
    if role not in (Role.SOME, Role.ROWS) or (role is Role.ROWS and not columns_of(atom.predicate)):
        return Atom(predicate, terms)
    kept = dict(zip(columns_of(atom.predicate), terms, strict=True))
    return Atom(predicate, tuple(kept.get(i, ANY) for i in range(program.arities[predicate])))


def _sources(tracer: Tracer, predicate: str) -> tuple[str, ...]:
    """Where the input facts of the predicate were read."""
    begin = tracer.reader.version.begin
    sources = list(begin.origins.get(users_name(predicate), ()))
    if predicate in begin.stated:
        sources.append("the rule files")
    return tuple(sources)


def _lines(steps: Sequence[Step]) -> Iterator[str]:
    """The steps drawn as an indented tree."""
    shown: set[int] = set()
    roots = [0]
    for root in roots:
        waiting = [(root, "", "")]
        while waiting:
            number, branch, indent = waiting.pop()
            step = steps[number]
            if step.premises and (number in shown or number in roots) and (number != root or branch):
                yield f"{branch}{step.fact}   (shown elsewhere)"
                continue
            if step.premises and len(indent) >= 3 * _MAX_INDENT:
                roots.append(number)
                yield f"{branch}{step.fact}   (continued below)"
                continue
            shown.add(number)
            starts_later_tree = root != 0 and not branch
            if starts_later_tree:
                yield ""
            yield f"{branch}{_said(step)}"
            for at, premise in reversed(list(enumerate(step.premises))):
                last = at == len(step.premises) - 1
                waiting.append((premise, indent + ("└─ " if last else "├─ "), indent + ("   " if last else "│  ")))


def _said(step: Step) -> str:
    """One step as a line: its fact, and why that holds."""
    if step.kind == "answer" and step.fact.endswith("()"):
        return f"{step.label} holds"
    if step.kind == "absent" and step.fact.startswith("not #known("):
        return step.fact
    if step.kind == "violation":
        return f"the constraint {step.label} forbids"
    why = {
        "input": f"from {' or '.join(step.sources)}",
        "rule": f"by rule {step.label}",
        "equality": f"by EGD {step.label}",
        "merge": "by a merge",
        "alike": "since the same holds of a value with the same facts",
        "names": "by these merges",
        "answer": f"answers the query {step.label}",
        "absent": "no rule derives it, and the input lacks it",
        "entailed": "follows from these by the rules; the steps between are too many to work out",
        "total": f"is the sum, by rule {step.label}, of",
        "aggregate": "over these matches",
        "contribution": "from this match",
        "more": "and more, which are not shown",
        "cases": "depends on a choice between disjuncts, so it has no single derivation",
    }
    return f"{step.fact}   {why[step.kind]}" if step.kind in why else step.fact
