"""Every rule file under tests/cases, against the expectations in the JSON file beside it."""

import json
from itertools import cycle
from pathlib import Path

import pytest

import lakechase
from support import rows

pytestmark = pytest.mark.quick_cases(3, frames=1)

CASES = sorted(Path(__file__).parent.parent.glob("cases/*/*.dlgp"))
ON_APACHE = {
    "awkward_names",
    "constants_meet_through_nulls",
    "nulls_are_distinct",
    "disjunction",
    "shortest_paths",
    "constraint_read_before_a_later_merge",
}
# These take many levels. Another case, and test_clouds.py, take a chase by clouds through DataFrames.
LONG_BY_CLOUDS = {"a_cloud_needs_two_facts", "a_part_of_a_part", "facts_rise_from_deep_bags"}
# The default limits are tested once, in test_stopping.py.
LIMITS = {"no_known_class": lakechase.Limits(levels=6)}


def expectation(rules):
    return json.loads(rules.with_suffix(".json").read_text(encoding="utf-8"))


def check(spark, rules, store, variant="restricted", limits=None):
    case = expectation(rules)
    arguments = case.get("args", [])
    data = [rules.with_suffix("")] if rules.with_suffix("").is_dir() else []
    options = {"store": store, "spark": spark, "variant": variant, "data": data, "strict": "--strict" in arguments}
    if case["exit"] in (2, 3):
        with pytest.raises(lakechase.LakechaseError) as raised:
            lakechase.run(rules, **options)
        assert raised.value.exit_code == case["exit"]
        assert all(word in str(raised.value) for word in case.get("message_has", []))
        return
    if "--max-levels" in arguments:
        limits = limits or lakechase.Limits(levels=int(arguments[arguments.index("--max-levels") + 1]))
    result = lakechase.run(rules, limits=limits or LIMITS.get(rules.stem), **options)
    assert rows(result) == {name: set(map(tuple, found)) for name, found in case["answers"].items()}
    assert result.complete == (case["exit"] == 0) or case.get("may_be_incomplete")
    assert all(word in str(result.warnings) for word in case.get("message_has", []))


@pytest.mark.parametrize(
    ("executor", "rules"),
    [
        pytest.param(executor, rules, id=f"{executor}-{rules.stem}")
        for executor in ("frames", "local")
        for rules in CASES
        if executor == "local" or rules.stem not in LONG_BY_CLOUDS
    ],
    indirect=["executor"],
)
@pytest.mark.quick_cases(38, frames=6)
def test_case(spark, rules, tmp_path):
    check(spark, rules, tmp_path)


@pytest.mark.parametrize(
    ("rules", "variant"),
    [
        pytest.param(rules, variant, id=f"{rules.stem}-{variant}")
        for rules, variant in zip(CASES, cycle(["semi-oblivious", "oblivious"]))
        if rules.parent.name not in ("refused", "language", "decidable")
    ],
)
# The random programs of test_random.py take every variant through DataFrames.
@pytest.mark.executors("local")
@pytest.mark.quick_cases(6, frames=0)
def test_every_variant_gives_the_same_answers(spark, rules, variant, tmp_path):
    unproven = expectation(rules).get("may_be_incomplete")
    check(spark, rules, tmp_path, variant, lakechase.Limits(levels=5) if unproven else None)


@pytest.mark.parametrize("rules", [case for case in CASES if case.stem in ON_APACHE], ids=lambda path: path.stem)
@pytest.mark.quick_cases(1)
def test_case_on_apache_spark(apache, rules, tmp_path):
    check(apache, rules, tmp_path)


@pytest.mark.parametrize(
    "rules", [case for case in CASES if "classes" in expectation(case)], ids=lambda path: path.stem
)
def test_classes(rules):
    assert expectation(rules)["classes"].items() <= lakechase.analyze(rules).classes.items()
