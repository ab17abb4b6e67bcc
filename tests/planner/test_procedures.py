"""`analyze` and `run` take their procedures from one list, so a new class of rules is one module and one line."""

from functools import partial

import pytest

import lakechase
from chaseplan.analysis.classes import RuleClass
from chaseplan.completeness.proof import Proof
from chaseplan.plan.run_planner import plan_run
from chaseplan.procedures import PROCEDURES, guarded, prover_for
from chaseplan.procedures.guarded.saturation import saturate
from chaseplan.procedures.procedure import Procedure, Stage
from chaseplan.syntax.loader import parse_dlgp
from support import rows, run_text

CHAIN = "next(X,Y), on(Y) :- on(X)."
UNDECIDED = "next(X,Z) :- next(X,Y), next(Y,Z), on(Y). on(X) :- next(X,Y), on(Y)."


@pytest.mark.parametrize(
    ("rules", "names", "promise"),
    [
        ("on(Y) :- on(X), next(X,Y).", ["fixpoint"], "ends on any data"),
        (CHAIN, ["depth"], "at its proven depth"),
        (CHAIN + "on(X) :- next(X,Y), on(Y).", ["guarded"], "Datalog saturation"),
        (CHAIN + "on(X) :- e(X,Y), e(Y,Z), on(Z).", ["blocked"], "blocked chase"),
        (CHAIN + "on(X) :- next(X,Y), next(Y,Z), on(Z).", ["short", "clouds"], "chase by clouds"),
        (CHAIN + UNDECIDED, ["limited"], "no class gives a proof"),
        ("on(X) | off(X) :- e(X,Y).", ["choices"], 'read as "and"'),
    ],
)
def test_a_run_takes_the_procedure_that_analyze_promises(rules, names, promise):
    plan = plan_run(prover_for(parse_dlgp(rules + "?(X) :- on(X)."), "restricted"))
    assert [stage.procedure.name for stage in plan.stages] == names
    assert promise in lakechase.analyze(lakechase.Dlgp(rules)).promise


def test_guarded_rules_whose_saturation_fails_go_to_the_clouds(monkeypatch):
    monkeypatch.setattr(guarded, "saturate", partial(saturate, steps=1))
    rules = CHAIN + "on(X) :- next(X,Y), on(Y). "
    stages = plan_run(prover_for(parse_dlgp(rules + "?(X) :- on(X)."), "restricted")).stages
    assert stages[-1].procedure.name == "clouds"
    negating = parse_dlgp(rules + "? :- next(X,Y), not on(Y).")
    assert all("in no class" not in stage.reason for stage in plan_run(prover_for(negating, "semi-oblivious")).stages)


def why_not_barren(tgds):
    fed = {atom.predicate for tgd in tgds for atom in tgd.head}
    return next((f"{tgd.label} needs no derived fact" for tgd in tgds if not tgd.joins & fed), None)


class Barren(Procedure):
    """A toy, which is right only for the data below: it fires nothing, and calls that complete."""

    name = "barren"
    classes = (RuleClass("barren", "barren", why_not_barren),)
    how = "at once"

    def serves(self, task, goal):
        return not why_not_barren(task.rules_for([goal]))

    def plan(self, task, goals):
        return [Stage(self, task.rules_for(goals), (), "nothing")]

    def prove(self, prover, union, finished):
        return Proof(union, True, "no rule can start")


def test_one_line_adds_a_procedure_to_analyze_and_run(spark, tmp_path):
    text = CHAIN + UNDECIDED + "e(a). [q] ?(X) :- on(X)."
    PROCEDURES.insert(-1, Barren())
    try:
        analysis = lakechase.analyze(lakechase.Dlgp(text))
        result = run_text(spark, text, tmp_path)
    finally:
        PROCEDURES.pop(-2)
    assert analysis.classes["barren"] and "the rules are barren" in analysis.promise
    assert rows(result) == {"q": set()} and result.answers["q"].reason == "no rule can start"
