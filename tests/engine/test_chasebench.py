"""ChaseBench's correctness scenarios, where a copy of its files lies beside the checkout."""

import csv

import pytest

import lakechase
from chaseplan.model.terms import Atom
from oracle import Null, maps_into
from support import CHASEBENCH, stored_facts

pytestmark = pytest.mark.skipif(not CHASEBENCH.is_dir(), reason="ChaseBench's files are not beside this checkout")


def llunatics(scenario):
    return {
        Atom(file.stem, tuple(Null(cell) if cell.startswith("_SK") else cell for cell in row))
        for file in scenario.glob("llunatic-result/*.csv")
        for row in csv.reader(file.read_text().splitlines())
    }


def ours(spark, scenario, data, store):
    assert lakechase.run(scenario, data=data, store=store, spark=spark).status == "fixpoint"
    sources = {file.stem for file in data.glob("*.csv")}
    return {Atom(f.predicate.lower(), f.terms) for f in stored_facts(spark, store) if f.predicate not in sources}


def equivalent(first, second):
    return first and maps_into(first, second) and maps_into(second, first)


@pytest.mark.parametrize("name", ["tgds", "tgds5", "tgdsEgds", "vldb2010", "weak"])
@pytest.mark.quick_cases(frames=1)
def test_the_result_is_homomorphically_equivalent_to_llunatics(spark, tmp_path, name):
    scenario = CHASEBENCH / "correctness" / name
    assert equivalent(ours(spark, scenario, scenario / "data", tmp_path), llunatics(scenario))


@pytest.mark.slow
def test_tgds_egds_large_is_inconsistent_and_llunatics_result_is_of_other_input(spark, tmp_path):
    scenario = CHASEBENCH / "correctness/tgdsEgdsLarge"
    with pytest.raises(lakechase.InconsistentError, match="different constants"):
        lakechase.run(scenario, data=scenario / "data", store=tmp_path / "whole", spark=spark)
    theirs, rows = llunatics(scenario), list(csv.reader((scenario / "data/s.csv").read_text().splitlines()))
    # It breaks the rules s(a,b,c) -> t1(a,b,c) and t2(a,b) -> t3(a,b,b), so no chase of these files gives it.
    kept = [row for row in rows if Atom("t1", tuple(row)) in theirs]
    assert len(rows) - len(kept) == 3
    assert any(Atom("t3", (*fact.terms, fact.terms[1])) not in theirs for fact in theirs if fact.predicate == "t2")

    (tmp_path / "data").mkdir()
    (tmp_path / "data/s.csv").write_text("".join(",".join(row) + "\n" for row in kept))
    found = ours(spark, scenario, tmp_path / "data", tmp_path / "kept")
    assert equivalent(*({fact for fact in facts if fact.predicate == "t1"} for facts in (found, theirs)))
