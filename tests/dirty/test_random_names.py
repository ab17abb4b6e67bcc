"""Random programs with `~`, against a plain evaluation that starts again after every merge."""

import os
import random
from itertools import product

import pytest

import lakechase
from programs import seeds_by_executor
from support import rows, run_text

pytestmark = pytest.mark.slow

NAMES = "abcdef"
ARITIES = {"e": 2, "f": 2, "g": 2, "s": 1, "t": 1}
SCALE = int(os.environ.get("LAKECHASE_EXAMPLES", "1"))


def atom(rng, terms, predicates=tuple(ARITIES)):
    predicate = rng.choice(predicates)
    return predicate, tuple(rng.choice(NAMES if rng.random() < 0.15 else terms) for _ in range(ARITIES[predicate]))


def body_of(rng, *, tests):
    """Atoms, negated atoms and comparisons, with the variables that the atoms bind."""
    atoms = [(rng.choice("efg"), ("X", "Y")), *(atom(rng, "XYZ") for _ in range(rng.randrange(2)))]
    bound = sorted({term for _, terms in atoms for term in terms if term.isupper()})
    negated = [atom(rng, bound)] if tests and rng.random() < 0.6 else []
    compared = [(rng.choice(bound), rng.choice(["!=", "<"]), rng.choice(bound))] if tests and not negated else []
    return (atoms, negated, compared), bound


def program_of(rng):
    """Each rule is a head and a body. Only `~` and the rules for `out` test anything."""
    rules = []
    for _ in range(rng.randint(1, 3)):
        body, bound = body_of(rng, tests=False)
        rules.append((atom(rng, bound), body))
    for _ in range(rng.randint(1, 2)):
        body, bound = body_of(rng, tests=rng.random() < 0.4)
        body[0].append(atom(rng, bound, "st"))
        rules.append((("~", tuple(rng.sample(bound, 2))), body))
    body, bound = body_of(rng, tests=True)
    rules.append((("out", (bound[0], rng.choice([*bound, *NAMES]))), body))
    return {atom(rng, NAMES) for _ in range(9)}, rules


def text_of(facts, rules):
    def shown(each):
        return " ~ ".join(each[1]) if each[0] == "~" else f"{each[0]}({','.join(each[1])})"

    lines = [f"{shown(fact)}." for fact in sorted(facts)]
    for head, (atoms, negated, compared) in rules:
        parts = [*map(shown, atoms), *(f"not {shown(each)}" for each in negated), *map(" ".join, compared)]
        lines.append(f"{shown(head)} :- {', '.join(parts)}.")
    return "\n".join([*lines, "[out] ?(X,Y) :- out(X,Y). [e] ?(X,Y) :- e(X,Y)."])


def heads(rules, facts, same):
    found = set()
    for (predicate, terms), (atoms, negated, compared) in rules:
        for values in product(sorted(set(same.values())), repeat=3):
            of = same | dict(zip("XYZ", values, strict=True))
            held = [(name, tuple(map(of.get, cells))) in facts for name, cells in (*atoms, *negated)]
            tests = [of[a] < of[b] if sign == "<" else of[a] != of[b] for a, sign, b in compared]
            if held == [True] * len(atoms) + [False] * len(negated) and all(tests):
                found.add((predicate, tuple(map(of.get, terms))))
    return found


def model_of(facts, rules):
    """The facts and each name's winner. A `~` that tests something runs only once the others are done."""
    same = {name: name for name in NAMES}
    plain = [rule for rule in rules if rule[0][0] in ARITIES]
    merging = [rule for rule in rules if rule[0][0] == "~"]
    early = [rule for rule in merging if not rule[1][1] and not rule[1][2]]
    while True:
        model = {(name, tuple(map(same.get, terms))) for name, terms in facts}
        while not (new := heads(plain, model, same)) <= model:
            model |= new
        pairs = [pair for _, pair in heads(early, model, same) if pair[0] != pair[1]]
        pairs = pairs or [pair for _, pair in heads(merging, model, same) if pair[0] != pair[1]]
        if not pairs:
            return model | heads(rules[-1:], model, same), same
        winner, loser = sorted(min(pairs))
        same = {name: winner if other == loser else other for name, other in same.items()}


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(1), indirect=["executor"])
def test_random_programs(spark, executor, scale, tmp_path, seed):
    rng = random.Random(f"{seed} {executor} {scale}")
    programs = (30 if executor == "local" else 4) * SCALE
    merged = 0
    refused = 0
    for _ in range(programs):
        while True:
            facts, rules = program_of(rng)
            model, same = model_of(facts, rules)
            if len(set(same.values())) < len(NAMES) or rng.random() < 0.1:
                break
        text = text_of(facts, rules)
        try:
            result = run_text(spark, text, tmp_path)
        except lakechase.InputError as error:
            assert "has already read" in str(error), text
            assert any(body[1] or body[2] for head, body in rules if head[0] == "~"), text
            refused += 1
            continue
        assert result.complete, text
        assert rows(result) == {name: {terms for each, terms in model if each == name} for name in ("out", "e")}, text
        names = {row["name"]: row["same_as"] for row in result.merged_names.to_arrow().to_pylist()}
        assert names == {name: winner for name, winner in same.items() if name != winner}, text
        merged += bool(names)
    assert merged >= programs // 4 and refused <= programs // 2
