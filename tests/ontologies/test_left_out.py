"""An axiom that is left out costs a query its proof only where it could matter."""

import json
from dataclasses import replace

import pytest

import lakechase
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.procedures import prover_for
from chaseplan.syntax.json_codec import dump_program, load_program
from chaseplan.syntax.loader import load
from lakechase import Dlgp
from owl_runs import ontology, proven, run_owl
from support import cli_here, rows

pytestmark = pytest.mark.quick_cases(3, frames=1)

BOATS = ":Boat <= :Vessel . :tug a :Boat . "
TEAM = ":Team <= {:member; owl:minCardinality 2} . "
SWRL = """[a swrl:Imp; swrl:body ([a swrl:ClassAtom; swrl:classPredicate :Boat; swrl:argument1 :x]);
swrl:head ([a swrl:ClassAtom; swrl:classPredicate :C; swrl:argument1 :x])] ."""
QUERIES = "[vessel] ?(X) :- <Vessel>(X). [c] ?(X) :- <C>(X)."
BOTH = {"vessel", "c"}


@pytest.mark.parametrize(
    ("text", "complete", "consistent"),
    [
        pytest.param(TEAM, BOTH, True, id="idle"),
        pytest.param(TEAM + ":t a :Team .", BOTH, False, id="elsewhere"),
        pytest.param(TEAM + ":t a :Team . :member rdfs:domain :C .", {"vessel"}, False, id="upstream"),
        pytest.param(SWRL, {"vessel"}, True, id="free"),
        pytest.param(SWRL + ":C owl:disjointWith :D .", {"vessel"}, False, id="checked"),
        pytest.param(SWRL + ":C <= [owl:oneOf (:v :w)] .", {"vessel"}, False, id="woken by another"),
        pytest.param("{:p all :D} <= :C .", {"vessel"}, True, id="only"),
        pytest.param("{:p all :D} <= owl:Nothing . :p rdfs:domain :C .", {"vessel"}, False, id="contrapositive"),
        pytest.param("[owl:complementOf :C] <= :D . :D owl:disjointWith :Boat .", {"vessel"}, False, id="not"),
        pytest.param(
            ":Boat <= [owl:unionOf (:C :D)] . :D <= [owl:oneOf (:v :w)] .", {"vessel"}, False, id="rules out a disjunct"
        ),
        pytest.param(
            ":tug a {:p some :C}, {:p; owl:maxCardinality 2}; :p :v, :w .", {"vessel"}, False, id="merges a null"
        ),
        pytest.param(
            """:tug a {:p some :C} . :p a owl:FunctionalProperty . {:q some xsd:int} <= {:p; owl:hasValue :v} .
            :tug :q 1 .""",
            {"vessel"},
            False,
            id="wakes an EGD",
        ),
        pytest.param(
            ":Boat <= [owl:oneOf (:v :w)] . :v owl:sameAs :w . :v a :C .", set(), False, id="beside merged names"
        ),
        pytest.param(":p rdfs:subPropertyOf owl:sameAs .", set(), False, id="not understood"),
        pytest.param(":tug :p (1 2) . :q rdfs:range rdf:List .", BOTH, True, id="lists"),
    ],
)
def test_what_a_left_out_axiom_costs(spark, tmp_path, text, complete, consistent):
    result = run_owl(spark, tmp_path, BOATS + text, QUERIES, store=tmp_path / "s")
    assert lakechase.analyze(tmp_path / "o.ttl").omitted and rows(result)["vessel"] == {("tug",)}
    assert (proven(result), result.doubt is None) == (complete, consistent)
    later = lakechase.query(tmp_path / "s", Dlgp(QUERIES), spark=spark)
    assert (proven(later), later.doubt) == (complete, result.doubt)
    assert ("Vessel" in lakechase.status(tmp_path / "s")[0].complete_for) == ("vessel" in complete)


def test_an_equality_costs_every_proof_where_names_may_merge(spark, tmp_path):
    text = BOATS + ":v a :C, {:p; owl:maxCardinality 2}; :p :tug, :v, :w ."
    assert proven(run_owl(spark, tmp_path, text, QUERIES, store=tmp_path / "s")) == BOTH
    assert proven(run_owl(spark, tmp_path, text, QUERIES, store=tmp_path / "s", merge_names=True)) == set()


def test_an_unknown_value_of_a_table_may_be_merged(spark, tmp_path):
    text = BOATS + ":C <= [owl:oneOf (:v :w)] ."
    assert proven(run_owl(spark, tmp_path, text, QUERIES + "<C>(v).")) == BOTH
    assert proven(run_owl(spark, tmp_path, text, QUERIES + "<C>(U).")) == {"vessel"}


def test_only_a_negation_out_of_reach_is_read(spark, tmp_path):
    dlgp = """thing(tug). thing(car). dry(X) :- thing(X), not <Vessel>(X). plain(X) :- thing(X), not <C>(X).
    [dry] ?(X) :- dry(X). [plain] ?(X) :- plain(X). [asked] ?(X) :- thing(X), not <C>(X)."""
    result = run_owl(spark, tmp_path, BOATS + SWRL, dlgp)
    assert rows(result) == {"dry": {("car",)}, "plain": set(), "asked": set()} and proven(result) == {"dry"}


def test_a_rewriting_counts_on_no_predicate_being_empty(tmp_path):
    found = lakechase.rewrite(ontology(tmp_path, BOATS + TEAM + ":member rdfs:domain :C ."), Dlgp(QUERIES))
    assert found["vessel"].complete and "consistent with" in found["vessel"].reason and not found["c"].complete


def test_a_store_without_footprints_proves_nothing(tmp_path):
    program = load([ontology(tmp_path, BOATS + TEAM)])
    dumped = json.loads(json.dumps(dump_program(program)))
    assert load_program(dumped).footprints == program.footprints
    del dumped["footprints"]
    known = replace(Guarantees(), closed=frozenset(program.tgds))
    assert "Vessel" in prover_for(program, "restricted").complete_predicates(known)
    assert prover_for(load_program(dumped), "restricted").complete_predicates(known) == []


def test_the_json_keeps_the_two_claims_apart(tmp_path):
    ontology(tmp_path, BOATS + TEAM + ":t a :Team .")
    (tmp_path / "q.dlgp").write_text(QUERIES)
    done = cli_here("run", "o.ttl", "q.dlgp", "--store", "s", "--json", cwd=tmp_path)
    said = json.loads(done.stdout)
    assert (done.returncode, said["complete"], said["consistent"]) == (0, True, "unproven")
