"""Every step of every tree is replayed against the rules."""

import tempfile
from dataclasses import replace
from graphlib import TopologicalSorter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lakechase
import oracle
from chaseplan.model.body import Negation
from chaseplan.model.flat import (
    flat_atom,
    flat_atoms,
    literal_of,
)
from chaseplan.model.terms import Atom, Variable
from chaseplan.normalize.head_pieces import pieces
from chaseplan.normalize.keyed_heads import with_keyed_heads_split
from chaseplan.rewriting import cache
from chaseplan.syntax.dlgp_printer import show
from chaseplan.syntax.loader import parse_dlgp
from lakechase import Dlgp, InputError, Limits
from programs import examples, seeds
from support import ROOT, rows, snapshot

pytestmark = pytest.mark.quick_cases(3, frames=1)

ALL_CASES = sorted(ROOT.glob("tests/cases/*/*.dlgp"))
# The replay knows neither built-ins nor stand-ins.
CASES = [case for case in ALL_CASES if case.parent.name not in ("refused", "language", "decidable")]


def read(step):
    """The step's fact. Its nulls become the oracle's."""
    if step.kind in ("inconsistency", "violation"):
        return Atom("!", ())
    text = step.fact.removeprefix("not ")
    text = f"equal({','.join(text.rsplit(' = ', 1))})" if step.kind == "equality" else text
    (atom,) = parse_dlgp(f"? :- {text}.").queries[0].union[0].body.positive
    terms = tuple(oracle.Null(term.name) if isinstance(term, Variable) else term for term in atom.terms)
    fact = Atom(atom.predicate, terms)
    return flat_atom(Negation(fact)) if step.kind == "absent" else fact


def instances(body, premises):
    """The values that make the body, atom by atom, the premises."""
    body = flat_atoms(body)
    if [atom.predicate for atom in body] != [fact.predicate for fact in premises]:
        return []
    numbered = [[Atom(str(i), atom.terms) for i, atom in enumerate(atoms)] for atoms in (body, premises)]
    return list(oracle.matches(*numbered))


def replay(explanation, program):
    facts, inventors = [read(step) for step in explanation.steps], {}
    TopologicalSorter({number: step.premises for number, step in enumerate(explanation.steps)}).prepare()
    for step, fact in zip(explanation.steps, facts, strict=True):
        premises = [facts[number] for number in step.premises]
        if step.kind == "input":
            assert not premises and step.sources and oracle.maps_into([fact], program.facts)
        elif step.kind == "rule":
            rules = [tgd for tgd in pieces(program.tgds) if show(tgd) == step.rule]
            ways = [
                (tgd, values)
                for tgd in rules
                for given_values in instances(tgd.body, premises)
                for head in tgd.head
                for values in oracle.matches([head], [fact], given_values)
            ]
            assert ways, step
            tgd, values = ways[0]
            for null in (values[v] for v in tgd.existentials if v in values):
                assert isinstance(null, oracle.Null) and all(null not in premise.terms for premise in premises)
                assert f"rule {tgd.label} invents" in explanation.nulls[null.number]
                trigger = (tgd.label, [values[v] for v in tgd.frontier])
                assert inventors.setdefault(null, trigger) == trigger
        elif step.kind == "merge":
            same = {term: {term} for premise in [fact, *premises] for term in premise.terms}
            for equality in premises[1:]:
                joined = set.union(*(same[term] for term in equality.terms))
                same.update(dict.fromkeys(joined, joined))
            assert premises[0].predicate == fact.predicate and all(p.predicate == "equal" for p in premises[1:])
            assert all(new in same[old] for old, new in zip(premises[0].terms, fact.terms, strict=True))
        elif step.kind == "absent":
            assert literal_of(fact).atom not in oracle.chase(program, 6, "semi-oblivious").facts
        elif step.kind == "inconsistency":
            assert premises
        else:
            shapes = {
                "equality": [((e.left, e.right), e.body) for e in program.egds if e.label == step.label],
                "violation": [((), c.body) for c in program.constraints if c.label == step.label],
                "answer": [cq for query in program.queries if query.name == step.label for cq in query.union],
            }
            heads = [
                tuple(v.get(t, t) for t in head) for head, body in shapes[step.kind] for v in instances(body, premises)
            ]
            assert fact.terms in heads, step


def explain_all(spark, text, store, **options):
    """Replay the trees of two answers of each query, or of the inconsistency, and give the kinds of their steps."""
    program = parse_dlgp(text) if "depth" in options else with_keyed_heads_split(parse_dlgp(text))
    try:
        found = rows(lakechase.run(Dlgp(text), store=store, spark=spark, **options))
        asked = [{"query": name, "answer": row} for name in found for row in sorted(found[name])[-2:]]
    except lakechase.InconsistentError:
        asked = [{}]
    before, trees = snapshot(store), [lakechase.explain(store, spark=spark, **question) for question in asked]
    for tree in trees:
        replay(tree, program)
    assert snapshot(store) == before
    return {step.kind for tree in trees for step in tree.steps}


# These have no answer, or one that rests on a choice or on no fact at all.
WITHOUT_A_TREE = {
    "disjunction",
    "or_beside_an_unrelated_key",
    "or_beside_endless",
    "negation_in_a_cycle",
    "negation_on_a_null_that_an_egd_merges",
    "negation_read_while_a_later_egd_is_open",
    "top_misses_a_trimmed_constant",
}
# test_cases.py chases every case on DataFrames. These are explained there too: each procedure and each kind of step.
ON_FRAMES = {
    "awkward_names",
    "closure_over_settled_negation",
    "constants_meet_through_nulls",
    "constraint_broken_deep",
    "constraint_violated",
    "empty_frontier",
    "fathers",
    "guarded_answer_climbs_back",
    "key_reaches_a_second_head_atom",
    "merge_cascade",
    "negation_after_invention",
    "union_query",
    "unknown_values_in_the_input",
    "weakly_sticky_reachability",
}
# No class proves that these end.
LEVELS = {"no_known_class": 4, "constraint_on_a_null_that_an_egd_merges": 12}


@pytest.mark.parametrize(
    ("executor", "rules"),
    [
        *(("frames", case) for case in CASES if case.stem in ON_FRAMES),
        *(("local", case) for case in CASES if case.stem not in WITHOUT_A_TREE),
    ],
    indirect=["executor"],
    ids=lambda value: getattr(value, "stem", value),
)
@pytest.mark.quick_cases(10, frames=2)
def test_the_cases(spark, tmp_path, rules):
    limits = Limits(levels=LEVELS[rules.stem]) if rules.stem in LEVELS else None
    assert "input" in explain_all(spark, rules.read_text(encoding="utf-8"), tmp_path, limits=limits)


@pytest.mark.executors("local")
@pytest.mark.parametrize("rules", [case for case in ALL_CASES if case.parent.name == "decidable"], ids=lambda c: c.stem)
@pytest.mark.quick_cases(1)
def test_trees_through_bags_end_in_the_input(spark, tmp_path, rules):
    program = parse_dlgp(rules.read_text(encoding="utf-8"))
    for name, found in rows(lakechase.run(rules, store=tmp_path, spark=spark)).items():
        steps = lakechase.explain(tmp_path, query=name, answer=min(found), spark=spark).steps
        TopologicalSorter({number: step.premises for number, step in enumerate(steps)}).prepare()
        leaves = [step for step in steps if not step.premises and step.kind not in ("absent", "condition")]
        assert leaves and all(step.kind == "input" and read(step) in program.facts for step in leaves)


@pytest.mark.slow
@examples(15)
@given(seeds, st.sampled_from(["restricted", "semi-oblivious", "oblivious"]))
def test_random_programs_with_merges(spark, tmp_path, writer, variant):
    def make():
        return writer.program(*(writer.tgd(0.5) for _ in range(5)), writer.egd(), writer.egd(), writer.facts(7, 0.3))

    def merged_answers(program):
        done, plain = (oracle.chase(p, 3, variant, 100) for p in (program, replace(program, egds=())))
        changed = any(oracle.answers(q, done.facts) - oracle.answers(q, plain.facts) for q in program.queries)
        return done.fixpoint and done.consistent and changed

    text = writer.search(make, merged_answers)
    assert explain_all(spark, text, tempfile.mkdtemp(dir=tmp_path), variant=variant, limits=Limits(levels=6))


@pytest.mark.parametrize("parts", [False, True])
def test_an_answer_of_a_rewriting_is_told_in_the_users_rules(spark, tmp_path, monkeypatch, parts):
    if parts:
        monkeypatch.setattr(cache, "TRIAL", 0)
    text = "f(X,Y) :- n(X). n(Y) :- f(X,Y). g(X,Y) :- n(X). n(a). n(b). z(b)."
    text += "[q] ?(X) :- f(X,Y), f(Y,Z), g(X,W), not z(X)."
    assert explain_all(spark, text, tmp_path, depth=0) == {"answer", "rule", "input", "absent"}


def test_a_violation_beyond_the_levels_is_told_in_the_users_rules(spark, tmp_path):
    text = "f(X,Y) :- n(X). n(Y) :- f(X,Y). n(a). [deep] ! :- f(a,Y), f(Y,Z)."
    assert explain_all(spark, text, tmp_path, depth=0) == {"inconsistency", "violation", "rule", "input"}


def test_a_fact_reads_as_a_tree_down_to_its_source(spark, tmp_path):
    (tmp_path / "staff.csv").write_text("name\nada\n")
    lakechase.run(
        Dlgp("[r3] boss(X,Y) :- staff(X)."), data=f"staff={tmp_path}/staff.csv", store=tmp_path / "s", spark=spark
    )
    assert lakechase.explain(tmp_path / "s", "boss(ada,Who)", spark=spark).text.splitlines() == [
        "boss(ada,Y1)   by rule r3",
        f"└─ staff(ada)   from {tmp_path}/staff.csv",
        "",
        "Y1 is the Y that rule r3 invents for ada",
    ]
    for wrong, message in (("staff(bo)", "does not follow"), (None, "not inconsistent"), ("staff(", "<fact>")):
        with pytest.raises(InputError, match=message):
            lakechase.explain(tmp_path / "s", wrong, spark=spark)


@pytest.mark.slow
def test_a_long_derivation_stays_narrow(spark, tmp_path):
    text = "r(Y) :- r(X), e(X,Y). r(n0)." + "".join(f"e(n{i},n{i + 1})." for i in range(30))
    lakechase.run(Dlgp(text), store=tmp_path, spark=spark)
    tree = lakechase.explain(tmp_path, "r(n30)", spark=spark)
    replay(tree, parse_dlgp(text))
    assert len(tree.steps) == 61 and "r(n0)" in tree.text and max(map(len, tree.text.splitlines())) < 120


def test_an_answer_by_cases_says_so(spark, tmp_path):
    lakechase.run(ROOT / "tests/cases/beyond/disjunction.dlgp", store=tmp_path, spark=spark)
    assert [step.kind for step in lakechase.explain(tmp_path, "staff(ada)", spark=spark).steps] == ["cases"]


@pytest.mark.slow
def test_on_apache_spark(apache, tmp_path):
    text = (
        "boss(D,M), senior(M) :- dept(D). M = N :- boss(D,M), boss(D,N). dept(d). boss(d,mia). [q] ?(M) :- senior(M)."
    )
    assert "merge" in explain_all(apache, text, tmp_path)
