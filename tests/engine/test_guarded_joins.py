"""Split plans and filtered chains find each match once. The thresholds are so low that every join explodes."""

import random
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import product

import pytest

import lakechase
import oracle
from chaseplan.plan import chains, join_order
from chaseplan.plan.operators import Join, JoinKind, Narrowest, Scan
from chaseplan.syntax.loader import parse_dlgp
from lakechase.api.run_and_query import open_reader
from lakechase.execution import samples
from lakechase.execution.steps.joins import Matcher
from programs import for_executor, held, scaled, written
from support import rows, shape, stored_facts, stored_levels

NODES = [f"c{i}" for i in range(6)]
CYCLIC = ["XY YZ ZX", "XY YZ ZX", "XY YZ ZW WX", "XY YZ ZX ZW", "XY YZ ZX YW WZ", "XY XZ XW YZ YW ZW"]
ACYCLIC = ["XY YZ ZW", "XY XZ XW", "XY YZ ZW YV"]


def operators(source):
    """All but those of negated atoms."""
    yield source
    if isinstance(source, Narrowest):
        yield from operators(source.source)
    elif isinstance(source, Join):
        yield from operators(source.left.source)
        if source.kind is not JoinKind.ANTI:
            yield from operators(source.right.source)


@pytest.fixture
def guards(monkeypatch):
    """Counts the bodies that were run with each guard, by the label of their rule. A query has none."""
    monkeypatch.setattr(join_order, "RISKY_ROWS", 0)
    monkeypatch.setattr(chains, "EXPLODING_ROWS", 0)
    monkeypatch.setattr(chains, "EXPLODING_FACTOR", 0)
    monkeypatch.setattr(samples, "SAMPLE_ROWS", 6)
    monkeypatch.setattr(samples, "_LEAST_ROWS", 1)
    run, seen = Matcher.rows, Counter()

    def watched(matcher, plan, *more):
        for project in (project for batch in plan.batches for project in batch):
            used = list(operators(project.source))
            atoms = [each.atom for each in used if isinstance(each, Scan)]
            seen[project.label, "split"] += any(isinstance(each, Narrowest) for each in used)
            seen[project.label, "filter"] += len(set(atoms)) < len(atoms)
        return run(matcher, plan, *more)

    monkeypatch.setattr(Matcher, "rows", watched)
    return seen


def assert_guarded(guards, *labels):
    assert all(guards[label, guard] for label in labels for guard in ("split", "filter")), guards


def random_body(chance, shapes):
    """The text of a body, and its variables."""
    atoms = []
    for pair in chance.choice(shapes).split():
        terms = chance.sample(pair, 2)
        if chance.random() < 0.25:
            terms.insert(chance.randrange(3), chance.choice([*pair, "c0", "X", "T"]))
        atoms.append((chance.choice("pq") if len(terms) == 2 else "t", terms))
    for extra in ([("a", ["Y"])], [("a", ["P"])], [("p", ["c0", "Z"])], [("a", ["c0"])], [("on", [])]):
        atoms += extra * (chance.random() < 0.15)
    chance.shuffle(atoms)
    negated = f", not off({','.join(chance.sample(held(atoms), 2))})" * (chance.random() < 0.3)
    return written(atoms) + negated, held(atoms)


def random_facts(chance, terms=NODES):
    """The first term is a hub."""
    weights = [3] + [1] * (len(terms) - 1)
    sizes = {"p": (2, 16), "q": (2, 12), "t": (3, 45), "a": (1, 3)}
    atoms = [(name, chance.choices(terms, weights, k=arity)) for name, (arity, n) in sizes.items() for _ in range(n)]
    atoms += [("off", chance.choices(NODES, k=2)) for _ in range(6)]
    return written([*atoms, ("a", ["c0"]), ("on", [])]) + "."


def trials(count):
    """Each has its own random numbers, and two bodies of three have a cycle."""
    for seed in range(for_executor(scaled(count))):
        chance = random.Random(seed)
        yield chance, *random_body(chance, ACYCLIC if seed % 3 == 1 else CYCLIC)


def answers_of(program, facts):
    return {query.name: oracle.answers(query, facts) for query in program.queries}


@pytest.mark.slow
def test_queries(spark, tmp_path, guards):
    answered = []
    for chance, body, variables in trials(30):
        text = f"[all] ?({','.join(variables)}) :- {body}. [some] ?({chance.choice(variables)}) :- {body}."
        text += f"[any] ? :- {body}. {random_facts(chance)}"
        store, program = tempfile.mkdtemp(dir=tmp_path), parse_dlgp(text)
        expected = answers_of(program, program.facts)
        assert rows(lakechase.run(lakechase.Dlgp(text), store=store, spark=spark)) == expected, text
        # Nothing drops the repeats of a query that keeps all its variables, if it runs alone.
        reader = open_reader(store, lakechase.Dlgp(text.partition(" [some]")[0]), spark, None)
        assert reader.evaluate(reader.program.queries[0]).rows.count() == len(expected["all"]), text
        answered.append(bool(expected["all"]))
    assert sum(answered) > len(answered) / 2
    assert_guarded(guards, "")


@pytest.mark.quick_cases(1, frames=0)
def test_recursive_and_existential_rules(spark, scale, tmp_path, guards):
    for chance, body, variables in trials(12):
        first, second = chance.sample(variables, 2)
        text = f"""
            [all] all({",".join(variables)}) :- {body}.
            [invent] made({first},{second},E) :- {body}.
            p(X,Y) :- later(X,Y). later(c1,c2). later(c2,c0). later(c5,c4).
            q(X,Y) :- last(X,Y). t(X,Y,X) :- last(X,Y). last(Y,X) :- later(X,Y).
            {random_facts(chance)}
        """
        variant = chance.choice(["restricted", "semi-oblivious", "oblivious"])
        store, program = tempfile.mkdtemp(dir=tmp_path), parse_dlgp(text)
        assert lakechase.run(lakechase.Dlgp(text), store=store, spark=spark, variant=variant).status == "fixpoint"
        levels, expected = stored_levels(spark, store), oracle.chase(program, variant=variant).facts
        assert Counter(map(shape, levels)) == Counter(map(shape, expected)), text
        for depth in () if "not" in body else (1, 2):
            found = [fact for fact, level in levels.items() if level <= depth]
            assert Counter(map(shape, found)) == Counter(map(shape, oracle.chase(program, depth, variant).facts)), text
    assert_guarded(guards, "all", "invent")


@pytest.mark.slow
def test_egds(spark, executor, tmp_path, guards):
    merged = []
    for chance, body, _ in trials(18):
        # Each pair of nodes has an unknown value, which a match makes known. Some then become edges.
        pairs = [(a, b) for a in NODES for b in NODES]
        unknowns = written([("value", [a, b, f"U{a}{b}"]) for a, b in pairs])
        edges = written([("q", [b, f"U{a}{b}"]) for a, b in chance.sample(pairs, 5)])
        body = body.partition(", not")[0]
        text = f"[egd] N = X :- {body}, value(X,Z,N). {unknowns}, {edges}. {random_facts(chance)}"
        store, program = tempfile.mkdtemp(dir=tmp_path), parse_dlgp(text)
        assert lakechase.run(lakechase.Dlgp(text), store=store, spark=spark).complete
        found, unmerged = stored_facts(spark, store), oracle.chase(replace(program, egds=())).facts
        assert Counter(map(shape, found)) == Counter(map(shape, oracle.chase(program).facts)), text
        merged.append(Counter(map(shape, found)) != Counter(map(shape, unmerged)))
    assert sum(merged) > len(merged) / 2
    # Few of these bodies get a filter, and DataFrames run only a third of them.
    assert guards["egd", "split"] and (guards["egd", "filter"] or executor == "frames")


@pytest.mark.slow
def test_constraints(spark, tmp_path, guards):
    """One match is enough to break a constraint, so only the values of one are banned."""
    outcomes = set()
    for number, (chance, body, _) in enumerate(trials(18)):
        # Banning pairs would close a cycle in the bodies that have none.
        keys = "X" if number % 3 == 1 else "XZ"
        listed = ",".join(keys)
        facts = f"p(X,Y) :- later(X,Y). later(c1,c2). later(c2,c0). {random_facts(chance)}"
        program = parse_dlgp(f"[q] ?({listed}) :- {body}. {facts}")
        matched = oracle.answers(program.queries[0], oracle.chase(program).facts)
        others = set(product([*NODES, "none"], repeat=len(keys))) - matched
        allowed = written([("banned", values) for values in sorted(others)])
        text = f"[never] ! :- {body}, banned({listed}). {facts} {allowed}."
        assert lakechase.run(lakechase.Dlgp(text), store=tempfile.mkdtemp(dir=tmp_path), spark=spark).complete, text
        outcomes.add(bool(matched))
        if matched:
            values = chance.choice(sorted(matched))
            with pytest.raises(lakechase.InconsistentError) as raised:
                broken = lakechase.Dlgp(f"{text} banned({','.join(values)}).")
                lakechase.run(broken, store=tempfile.mkdtemp(dir=tmp_path), spark=spark)
            assert {tuple(map(witness.get, keys)) for witness in raised.value.witnesses} == {values}, text
    assert True in outcomes
    assert_guarded(guards, "never")


@pytest.mark.slow
def test_on_apache_spark(apache, tmp_path, guards):
    text = "[all] ?(X,Y,Z) :- p(X,Y), p(Y,Z), q(Z,X). [ends] ?(X,W) :- p(X,Y), q(Y,Z), t(Z,W,c0)."
    program = parse_dlgp(text := text + random_facts(random.Random(0)))
    expected = answers_of(program, program.facts)
    assert all(expected.values())
    assert rows(lakechase.run(lakechase.Dlgp(text), store=tmp_path, spark=apache)) == expected
    assert_guarded(guards, "")
