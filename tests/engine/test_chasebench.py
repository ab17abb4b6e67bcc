"""ChaseBench's correctness scenarios, where a copy of its files lies beside the checkout."""

import csv

import pytest

import lakechase
from chaseplan.terms import Atom
from oracle import Null, maps_into
from support import CHASEBENCH, stored_facts


@pytest.mark.skipif(not CHASEBENCH.is_dir(), reason="ChaseBench's files are not beside this checkout")
@pytest.mark.parametrize("name", ["tgds", "tgds5", "tgdsEgds", "tgdsEgdsLarge", "vldb2010", "weak"])
def test_the_result_is_homomorphically_equivalent_to_llunatics(spark, tmp_path, name):
    scenario = CHASEBENCH / "correctness" / name
    assert lakechase.run(scenario, data=scenario / "data", store=tmp_path, spark=spark).status == "fixpoint"
    theirs = {
        Atom(file.stem, tuple(Null(cell) if cell.startswith("_SK") else cell for cell in row))
        for file in scenario.glob("llunatic-result/*.csv")
        for row in csv.reader(file.read_text().splitlines())
    }
    sources = {file.stem for file in scenario.glob("data/*.csv")}
    ours = {Atom(f.predicate.lower(), f.terms) for f in stored_facts(spark, tmp_path) if f.predicate not in sources}
    assert theirs and maps_into(ours, theirs) and maps_into(theirs, ours)
