"""Planning does about twice the work for twice the rules. Work is counted in lines of Python, never in seconds."""

import random
import sys

import networkx as nx
import pytest

import lakechase
from chaseplan.analysis.triggering import dependency_cycles
from chaseplan.budget import Budget, Meter
from chaseplan.completeness.guarantees import Finished, Guarantees
from chaseplan.model.flat import FlatQuery
from chaseplan.model.queries import atomic_query
from chaseplan.normalize.head_pieces import pieces
from chaseplan.plan.run_planner import plan_run
from chaseplan.procedures import prover_for
from chaseplan.procedures.procedure import StageEnd
from chaseplan.rewriting import Rewriter
from chaseplan.rewriting.unifiers import RuleCopies, single_pieces
from chaseplan.syntax.iris import local_name
from chaseplan.syntax.loader import parse_dlgp
from lakechase import Dlgp


def lines_run(work):
    lines = 0

    def count(_frame, _event, _argument):
        nonlocal lines
        lines += 1
        return count

    before = sys.gettrace()
    sys.settrace(count)
    try:
        work()
    finally:
        sys.settrace(before)
    return lines


def assert_linear(work, rules):
    # The first call imports modules and builds the parser.
    work(rules(5))
    small = lines_run(lambda: work(rules(150)))
    large = lines_run(lambda: work(rules(300)))
    assert large < 2.2 * small


def one_property(n):
    return "".join(
        f"has(X,Y), kind{(i + 1) % n}(Y) :- kind{i}(X). marked{i}(X) :- has(X,Y), kind{i}(Y).\n" for i in range(n)
    )


def read_back(n):
    return "".join(
        f"has(X,Y), kind{(i + 1) % n}(Y) :- kind{i}(X). kind{(3 * i + 2) % n}(X) :- has(X,Y), kind{i}(Y).\n"
        for i in range(n)
    )


def all_trigger_all(n):
    return "".join(f"has(X,Y), kind{i}(Y) :- thing{i}(X). thing{i}(Y) :- has(X,Y).\n" for i in range(n))


def triples(n):
    return "".join(f"t(X,next,Y), t(Y,type,c{(i + 1) % n}) :- t(X,type,c{i}).\n" for i in range(n))


def planned(text):
    """The prover, and what is known once each planned stage has run as far as it goes."""
    prover = prover_for(parse_dlgp(text), "restricted")
    known = Guarantees()
    for stage in plan_run(prover).stages:
        unfinished = [] if stage.levels is None else [tgd for tgd in stage.rules if tgd.existentials]
        known = stage.procedure.record(prover, StageEnd(stage, unfinished, stage.depth), known)
    return prover, known


@pytest.mark.parametrize("rules", [one_property, read_back, all_trigger_all])
def test_analysis_is_linear(rules):
    assert_linear(lambda text: lakechase.analyze(Dlgp(text)), rules)


def test_rules_that_differ_in_a_constant_are_not_compared():
    assert_linear(lambda text: dependency_cycles(pieces(parse_dlgp(text).tgds)), triples)


def test_listing_the_complete_predicates_is_linear():
    def work(text):
        prover, known = planned(text + "vessel(X) :- boat(X). ?(X) :- vessel(X).")
        assert set(prover.complete_predicates(known)) == {"vessel", "boat"}

    assert_linear(work, read_back)


def test_many_goals_share_one_index_of_the_rules(monkeypatch):
    monkeypatch.setattr("chaseplan.procedures.procedure._MANY_GOALS", 0)

    def rules(n):
        # Each query depends on the whole cycle, of which no rule fits it.
        hub = "".join(f"has(X,Y), kind{(i + 1) % n}(Y) :- kind{i}(X).\n" for i in range(n))
        return hub + "".join(f"own{i}(X) :- kind{i}(X). ?(X) :- own{i}(X).\n" for i in range(n))

    def work(text):
        prover, known = planned(text)
        assert all(prover.prove(query.union, known).complete for query in prover.program.queries)

    assert_linear(work, rules)


def test_naming_the_tables_compares_each_name_a_few_times(monkeypatch):
    comparisons = []

    class Name(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            comparisons.append(other)
            return super().__eq__(other)

    monkeypatch.setattr("chaseplan.syntax.loader.local_name", lambda predicate: Name(local_name(predicate)))
    text = "".join(f"part{i}(X) :- item{i}(X).\n" for i in range(200))
    assert lakechase.rewrite(Dlgp(text + "[q] ?(X) :- part0(X)."))["q"].size == 2
    assert len(comparisons) < 2000


def test_a_long_path_is_rewritten_within_the_budget():
    path = ", ".join(f"e(X{i},X{i + 1})" for i in range(100))
    program = parse_dlgp(f"e(Y,Z) :- e(X,Y). ?(X0) :- {path}.")
    found = Rewriter(program.tgds).rewrite(program.queries[0].union, Budget())
    assert (found.complete, len(found.union), found.depth) == (True, 2, 100)


def test_a_predicate_is_listed_only_if_a_finished_procedure_has_all_its_open_rules():
    text = "a(Y), e(X,Y) :- a(X). b(X) :- a(X). c(X) :- b(X). d(X) :- c(X). f(X) :- a(X), not g(X). h(X) :- f(X)."
    prover = prover_for(parse_dlgp(text), "restricted")
    without_c = tuple(tgd for tgd in prover.tgds if tgd.head[0].predicate != "c")
    known = Guarantees(finished=(Finished("guarded", without_c, 0),))
    assert set(prover.complete_predicates(known)) == {"a", "e", "b", "g"}
    assert "g is negated" in prover.prove((atomic_query("h", 1),), known).reason


def random_rules(chance):
    arities = {"a": 1, "b": 2, "c": 2, "d": 3}

    def atoms(terms):
        names = chance.choices(list(arities), k=chance.randint(1, 3))
        return ", ".join(f"{name}({','.join(chance.choices(terms, k=arities[name]))})" for name in names)

    return pieces(parse_dlgp("".join(f"{atoms('XXYZUUVk')} :- {atoms('XXYYZkm')}.\n" for _ in range(4))).tgds)


def test_the_cycles_are_those_of_comparing_every_head_with_every_body():
    chance = random.Random(1)
    for _ in range(300):
        tgds = random_rules(chance)
        graph = nx.DiGraph()
        for source in tgds:
            for target in tgds:
                if single_pieces(FlatQuery((), target.body.positive), RuleCopies(source), Meter(10**6)):
                    graph.add_edge(source, target)
        groups = [group for group in nx.strongly_connected_components(graph) if graph.subgraph(group).edges]
        assert set(map(frozenset, dependency_cycles(tgds))) == set(map(frozenset, groups))


def test_without_budget_no_cycle_is_lost(monkeypatch):
    monkeypatch.setattr("chaseplan.analysis.triggering.Meter", lambda *_, **__: Meter(0))
    tgds = pieces(parse_dlgp(read_back(5)).tgds)
    assert dependency_cycles(tgds) == [tgds]
