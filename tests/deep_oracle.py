"""Comparing a run with an oracle that chases much deeper than any proof should need."""

import tempfile

import lakechase
import oracle
from chaseplan.plan.run_planner import plan_run
from chaseplan.procedures import prover_for
from support import rows


def run(spark, text, folder, **options):
    """The result and the store; no result if the data is inconsistent."""
    store = tempfile.mkdtemp(dir=folder)
    try:
        return lakechase.run(lakechase.Dlgp(text), store=store, spark=spark, **options), store
    except lakechase.InconsistentError:
        return None, store


def answers_of(program, facts):
    return {query.name: oracle.answers(query, facts) for query in program.queries}


def compare_with_deep_oracle(result, program, *, proven=True):
    """A complete answer holds all that the oracle finds, and a deep enough oracle finds every row.

    Where no proof is promised, the answers must still hold the rows that the input gives without any TGD.
    """
    found = None if result is None else rows(result)
    if result is not None:
        assert result.complete or not proven, {name: answer.reason for name, answer in result.answers.items()}
        for name, stated in answers_of(program, oracle.chase(program, 0).facts).items():
            assert found[name] >= stated, f"{name} lacks rows of the input"
    for depth, most in ((8, 1500), (16, 6000), (40, 30000)):
        deep = oracle.chase(program, depth, "semi-oblivious" if not program.egds else "restricted", most)
        if not deep.consistent:
            assert result is None or not any(answer.complete for answer in result.answers.values())
            return
        expected = answers_of(program, deep.facts)
        for name, answer in result.answers.items() if result else ():
            assert not answer.complete or found[name] >= expected[name], f"{name} lacks rows, but is called complete"
        if found is not None and all(found[name] <= expected[name] for name in found):
            return
    raise AssertionError(f"the oracle does not confirm {found}")


def plans(method):
    def wanted(program):
        if oracle.chase(program, 4, max_facts=400).fixpoint:
            return False
        shallow, deep = (oracle.chase(program, depth, max_facts=400) for depth in (1, 5))
        if deep.cut or (answers_of(program, shallow.facts) == answers_of(program, deep.facts) and deep.consistent):
            return False
        return any(
            stage.procedure.name == method for stage in plan_run(prover_for(program, "restricted")).strata[-1].stages
        )

    return wanted
