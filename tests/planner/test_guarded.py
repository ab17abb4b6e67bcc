"""Guarded saturation and rewriting, against the oracle's chase run deep."""

import json
import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

from chaseplan.model.body import Body, Negation
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, atomic_query
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Variable, substitute, variables
from chaseplan.procedures.guarded.saturation import saturate
from chaseplan.syntax.dlgp_printer import show
from chaseplan.syntax.loader import load, parse_dlgp
from oracle import Null, answers, chase

TESTS = Path(__file__).parent.parent
ONTOLOGIES = sorted((TESTS.parent.parent / "shared/data/guarded").glob("*.dlp"))


def closed(program, saturation):
    return chase(replace(program, tgds=saturation.datalog)).facts


def solve(text):
    program = parse_dlgp(text)
    saturation = saturate(program.tgds)
    union, complete = saturation.rewrite(program.queries[0].union)
    assert complete
    return {",".join(row) for row in answers(list(union), closed(program, saturation))}


@pytest.mark.parametrize("path", sorted((TESTS / "cases/beyond").glob("guarded_*.dlgp")), ids=lambda path: path.stem)
def test_cases(path):
    program, expected = load([path]), json.loads(path.with_suffix(".json").read_text())["answers"]
    saturation = saturate(program.tgds)
    for query in program.queries:
        union, complete = saturation.rewrite(query.union)
        assert complete
        assert answers(list(union), closed(program, saturation)) == set(map(tuple, expected[query.name]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("r(X,Y,Z) :- p(X,Y). s(X) :- r(X,X,Z). p(a,a). p(b,c). ?(X) :- s(X).", {"a"}),
        ("r(X,Y,Z) :- p(X,Y). s(X) :- r(X,k,Z). p(a,k). p(b,c). ?(X) :- s(X).", {"a"}),
        ("r(X,Z) :- p(X). s(X) :- r(X,X). p(a). ?(X) :- s(X).", set()),
        ("r(Y,Z) :- p(X). s(k) :- r(X,X). p(a). ?(X) :- s(X).", set()),
        ("r(Y,Z) :- . s(k) :- r(X,Y). ?(X) :- s(X).", {"k"}),
        ("r(Y,Z) :- . ? :- r(X,Y).", {""}),
        ("r(X,Z) :- p(X). p(a). p(b). ?(X,Y) :- r(X,Z), r(Y,Z).", {"a,a", "b,b"}),
        ("r(k,Z) :- p(X). p(a). ?(X) :- r(X,Z).", {"k"}),
        ("r(X,Z) :- p(X). g() :- r(X,Z), q(X). s(X) :- r(X,Z), g(). p(a). p(b). q(b). ?(X) :- s(X).", {"a", "b"}),
        ("r(X,Z) :- p(X). s(Z) :- r(X,Z), not q(X). p(a). p(b). q(b). ?(X) :- r(X,Z), s(Z).", {"a"}),
        ("r(X,Z) :- p(X). p(a). p(b). q(b). ?(X) :- r(X,Z), not q(X).", {"a"}),
        # Each step alone gives a query that the first one subsumes.
        ("t(X,X,Z) :- p(X). p(a). ? :- t(U,V,A), t(V,U,B).", {""}),
        ("r(X,Z), r(Z,X) :- p(X). p(a). ? :- r(A,B), r(B,C), r(C,D), r(D,E), r(E,F).", {""}),
        ("r(X,Z), t(Z,X) :- s(X,Y). s(a,b). ?(X) :- r(X,A), t(A,Y), r(Y,B), t(B,W), s(W,V).", {"a"}),
        ("r(B0,Z0) :- p(B0). p(a). q(b). ?(Z0,B0) :- r(Z0,X0), q(B0).", {"a,b"}),
    ],
)
def test_corners(text, expected):
    assert solve(text) == expected


def test_labels_places_and_subsumption():
    rules = parse_dlgp("""
        [make] r(X,Y), b(Y) :- a(X).
        [up] c(X) :- r(X,Y), b(Y).
        [narrow] c(X) :- r(X,Y), b(Y), d(X).
        [on] e(X) :- c(X).
        [also] e(X) :- r(X,Y).
    """).tgds
    datalog = saturate(rules).datalog
    assert [rule.label for rule in datalog] == ["up", "on", "also", "make+up"]
    assert datalog[0] == rules[1] and datalog[0].place == rules[1].place


def test_a_query_without_existential_variables_costs_nothing():
    union = (atomic_query("r", 2),)
    assert saturate(parse_dlgp("r(X,Y) :- p(X).").tgds).rewrite(union, steps=0) == (union, True)


def test_unguarded_rules_are_refused():
    with pytest.raises(ValueError, match="chain is not guarded"):
        saturate(parse_dlgp("[chain] r(X,Z) :- r(X,Y), r(Y,Z).").tgds)


def test_an_exponential_saturation_gives_up():
    sides = "".join(f"m{i}(Y) :- r(X,Y), a{i}(X). m{i}(Y) :- r(X,Y), b{i}(X)." for i in range(30))
    rules = parse_dlgp(f"r(X,Y) :- p(X). {sides} q(X) :- r(X,Y), {', '.join(f'm{i}(Y)' for i in range(30))}.").tgds
    saturation = saturate(rules, steps=50_000)
    assert not saturation.complete
    assert not saturation.rewrite([atomic_query("q", 1)])[1]


def random_program(seed):
    """Rules that invent nulls, rules that read them, and queries cut from the chase so that they have answers."""
    random = Random(seed)
    widest = random.choice([2, 2, 2, 3, 3, 4, 6])
    links = {f"r{i}": random.randint(2, widest) for i in range(random.randint(2, 3))}
    arities = links | {f"p{i}": 1 for i in range(random.randint(2, 4))} | ({"g": 0} if random.random() < 0.2 else {})
    odd = random.choice([0, 0, 0.05, 0.15])

    def atom(terms, among=arities):
        predicate = random.choice(list(among))
        terms = list(terms) or ["a"]
        spread = random.sample(terms, len(terms)) + random.choices(terms, k=6)
        chosen = [random.choice([*terms, "a", "b"]) if random.random() < odd else term for term in spread]
        return Atom(predicate, tuple(chosen[: arities[predicate]]))

    def rule(number):
        invents = number < 2 or random.random() < 0.15
        guard = atom([Variable(f"V{i}") for i in range(widest)], arities if invents or number % 4 == 0 else links)
        body = [guard, *(atom(variables([guard])) for _ in range(random.choice([0, 0, 1, 1, 2])))]
        body = [] if random.random() < odd / 3 else body
        held = list(variables(body))
        if not invents:
            return TGD(f"r{number}", Body(substitute(body, {})), (atom(held),))
        terms = [Variable("N"), *random.sample(held, min(len(held), random.choice([0, 1, 1, 1, 1, 2, 3])))]
        terms += [Variable("M")] * (random.random() < 0.2)
        head = [atom(terms, links), *(atom(terms) for _ in range(random.randint(0, 2)))]
        return TGD(f"r{number}", Body(substitute(body, {})), substitute(head, {}))

    tgds = [rule(number) for number in range(random.randint(4, 9))]
    facts = [atom("abcde") for _ in range(random.randint(3, 7))]
    for tgd in tgds[:2]:
        facts += tgd.body.under({v: random.choice("abcde") for v in tgd.body.variables}).positive
    if random.random() < 0.2:
        # Only the database holds `old`, so the negated variable is never an invented null.
        at = random.randrange(len(tgds))
        for v in tgds[at].body.variables[:1]:
            tgds[at] = replace(tgds[at], body=tgds[at].body.extended([Atom("old", (v,)), Negation(Atom("off", (v,)))]))
        facts += [*(Atom("old", (c,)) for c in "abcde"), *(Atom("off", (c,)) for c in random.sample("abcde", 2))]
    return Program(tgds=tuple(tgds), facts=tuple(facts), arities=arities), random


def relay_program(seed):
    """Marks that pass down to nulls and up again, under conditions that only some constants meet."""
    random = Random(seed)
    marks, tests, names = ["m0", "m1", "m2", "m3", "m4"], ["c0", "c1", "c2"], "abcdefgh"
    lines = ["r(X,Y), m0(Y) :- p(X).", random.choice(["t(X,Y,Z) :- r(X,Y).", "t(X,Y,Z), r(Y,Z) :- s(X,Y)."])]
    lines.append(f"{random.choice(['p(X)', 's(X,Y)', 'r(X,Y), r(Y,X)'])} :- {random.choice(marks)}(X).")
    for _ in range(random.randint(6, 11)):
        guard = random.choice(["r(X,Y)", "r(X,Y)", "s(X,Y)", "t(X,Z,Y)", "t(Z,X,Y)", "t(X,X,Y)", "t(a,X,Y)"])
        at = random.randrange(len(marks))
        body = [guard, f"{random.choice(tests + marks[:at])}(X)", f"{random.choice(marks[: at + 1])}(Y)"]
        body = [guard, *random.sample(body[1:], random.choice([1, 1, 2]))]
        lines.append(f"{marks[at]}({random.choice('XY')}) :- {', '.join(body)}.")
    lines += [f"{p}({name})." for p in ["p", *tests] for name in random.sample(names, 3)]
    lines += [f"{random.choice('rs')}({random.choice(names)},{random.choice(names)})." for _ in range(3)]
    return parse_dlgp(" ".join([*lines, "s(b,b). s(a,c)."])), random


def random_query(random, program, facts):
    facts = sorted(facts, key=repr)
    facts = [fact for fact in facts if fact.predicate in program.arities]
    chosen = [random.choice([fact for fact in facts if any(isinstance(t, Null) for t in fact.terms)] or facts)]
    for _ in range(random.randint(0, 4)):
        held = {term for fact in chosen for term in fact.terms}
        chosen.append(random.choice([fact for fact in facts if held.intersection(fact.terms)] or facts))
    terms = list(dict.fromkeys(term for fact in chosen for term in fact.terms))
    names = {t: Variable(f"Q{i}") for i, t in enumerate(terms) if isinstance(t, Null) or random.random() < 0.9}
    body = list(substitute(chosen, names))
    if random.random() < 0.4 and (found := variables(body)):
        predicate = random.choice(list(program.arities))
        body.append(Atom(predicate, tuple(random.choices(found, k=program.arities[predicate]))))
    answer = [name for term, name in names.items() if isinstance(term, str) and random.random() < 0.6]
    return CQ(tuple(answer), Body(body))


def without_negation(program):
    """The same program with `on` for `not off`. A chase that is cut short would never reach a second stratum."""
    tgds = (
        replace(tgd, body=Body([*tgd.body.positive, *(Atom("on", atom.terms) for atom in tgd.body.negative)]))
        for tgd in program.tgds
    )
    on = (Atom("on", (c,)) for c in "abcde" if Atom("off", (c,)) not in program.facts)
    return replace(program, tgds=tuple(tgds), facts=(*program.facts, *on))


def compare(seed, tally):
    program, random = (relay_program if seed % 3 == 0 else random_program)(seed)
    saturation = saturate(program.tgds, steps=300_000)
    program = without_negation(program)
    assert all(len(rule.head) == 1 and not rule.existentials for rule in saturation.datalog)
    deep = chase(program, depth=10, max_facts=300)
    # Some programs start from stored nulls, as after an earlier stage.
    start = chase(program, depth=1).facts if seed % 4 == 0 else program.facts
    stored = closed(replace(program, facts=tuple(start)), saturation)
    plain = chase(replace(program, tgds=tuple(rule for rule in program.tgds if not rule.existentials))).facts
    queries = [atomic_query(*entry) for entry in program.arities.items()]
    tally["climbs back"] += any(answers(cq, stored) - answers(cq, plain) for cq in queries)
    tally["endless"] += not deep.fixpoint
    shallow = chase(program, depth=4, max_facts=100).facts
    for cq in queries + [random_query(random, program, shallow) for _ in range(3)]:
        union, complete = saturation.rewrite([cq], steps=random.choice([300, 200_000, 200_000, 200_000]))
        found, expected = answers(list(union), stored), answers(cq, deep.facts)
        assert not complete or expected <= found, f"missing row, seed {seed}: {show(cq)}"
        for most in (600, 1500, 4000, 20_000):
            if found - expected:
                expected = answers(cq, chase(program, depth=40, variant="semi-oblivious", max_facts=most).facts)
        assert found <= expected, f"wrong row, seed {seed}: {show(cq)}"
        tally["complete" if complete else "gave up"] += 1
        tally["needs rewriting"] += found != answers(cq, stored)


@pytest.mark.slow
def test_random_programs():
    tally = Counter()
    for seed in range(400):
        compare(seed, tally)
    assert tally["climbs back"] > 80 and tally["endless"] > 60 and tally["needs rewriting"] > 200, tally
    assert 0 < tally["gave up"] < tally["complete"] / 5, tally


def test_a_short_budget_gives_no_wrong_row():
    cut = 0
    for seed in range(60):
        program, _ = random_program(seed)
        short, full = saturate(program.tgds, steps=10 * seed), saturate(program.tgds)
        cut += not short.complete
        assert full.complete and closed(program, short) <= closed(program, full)
    assert cut > 10


def test_results_do_not_depend_on_hashing():
    script = """
from test_guarded import *
for seed in range(40):
    program, _ = random_program(seed)
    saturation = saturate(program.tgds, 3000)
    print(saturation, [saturation.rewrite([CQ((), rule.body.extended(rule.head))], 3000) for rule in program.tgds])
"""
    path = os.pathsep.join(map(str, [TESTS, TESTS / "planner", TESTS.parent / "planner"]))
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env={"PYTHONHASHSEED": seed, "PYTHONPATH": path})
        for seed in "12"
    )
    assert first == second != b""


@pytest.mark.parametrize("path", ONTOLOGIES, ids=lambda path: path.stem)
@pytest.mark.quick_cases(2)
def test_real_ontologies(path):
    program, random = load([path]), Random(0)
    predicates = random.choices(list(program.arities), k=60)
    facts = tuple(Atom(p, tuple(random.choices("abcdefghijklmno", k=program.arities[p]))) for p in predicates)
    program = Program(tgds=program.tgds, facts=facts, arities=program.arities)
    saturation = saturate(program.tgds)
    assert saturation.complete and len(saturation.datalog) < 2 * len(program.tgds)
    stored, deep = closed(program, saturation), chase(program, depth=14).facts
    assert stored == {fact for fact in deep if not any(isinstance(term, Null) for term in fact.terms)}
    for cq in (random_query(random, program, chase(program, depth=4).facts) for _ in range(4)):
        union, complete = saturation.rewrite([cq])
        assert complete and answers(list(union), stored) == answers(cq, deep)
