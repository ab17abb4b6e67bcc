"""A closure that is extended from its rim has, at every level, the facts that the plain rule gives."""

import logging
import random
import tempfile
from collections import Counter
from contextlib import suppress

import pytest

import lakechase
import oracle
from chaseplan.plan import closures
from chaseplan.syntax.loader import parse_dlgp
from crashes import Crash, crash_after_level
from programs import for_executor, scaled
from support import rows, shape, stored_levels

pytestmark = pytest.mark.quick_cases(3, frames=0)

# How each program writes "there is a path from {0} to {1} in the context {2}".
LAYOUTS = ["p({0},{1})", "p({1},{0})", "p({0},{1},{2})", "p({2},{1},{0})", "p({0},{2},{2},{1})", "p({0},k0,{1})"]
DELAY = "d1(X) :- d0(X). d2(X) :- d1(X). d3(X) :- d2(X). d4(X) :- d3(X). d5(X) :- d4(X). d0(go)."
ENDLESS = "next(X,Y), on(Y) :- on(X). on(n0)."


def random_program(chance):
    """Long chains with cycles and shortcuts, whose gaps other rules and merges close at some later level."""
    path = chance.choice(LAYOUTS).format
    body = chance.sample([path("X", "Y", "K"), path("Y", "Z", "K")], 2)
    statements = [f"{path('X', 'Z', 'K')} :- {', '.join(body)}.", DELAY, f"[q] ?(X,Y) :- {path('X', 'Y', 'K')}."]
    stated = path
    if chance.random() < 0.5:
        stated = "e({},{},{})".format
        statements.append(f"{path('X', 'Y', 'K')} :- e(X,Y,K).")

    size = chance.randint(10, 20)
    edges = [(f"n{i}", f"n{i + 1}", "k0") for i in range(size)]
    edges += [(f"n{chance.randrange(size)}", f"n{chance.randrange(size)}", "k0") for _ in range(chance.randint(0, 2))]
    edges += [(f"n{i + 1}", f"n{i}", "k1") for i in range(chance.randrange(size))]
    if chance.random() < 0.3:
        edges.append((f"n{size}", "n0", "k0"))
    facts = []
    for kind in chance.sample(["rule", "invention", "merge", "negation"], chance.choice([0, 1, 1, 2])):
        start, end, context = edges.pop(chance.randrange(3, size - 3))
        late = f"d{chance.randint(1, 5)}(go)"
        if kind == "rule":
            statements.append(f"{path(start, end, context)} :- {late}.")
        elif kind == "invention":
            statements.append(f"{path(start, 'E', context)}, {path('E', end, context)}, via(E) :- {late}.")
        elif kind == "merge":
            facts += [stated(start, "U", context), f"alias(U,{end})"]
            statements.append(f"X = Y :- alias(X,Y), {late}{chance.choice(['', ', not off(go)'])}.")
        else:
            statements.append(f"{path(start, end, context)} :- {late}, not off(go).")
    if chance.random() < 0.3:
        statements.append(f"{ENDLESS} [far] ?(X) :- {path('X', 'Y', 'K')}, next(Y,A), next(A,B).")
    return "\n".join([*statements, ", ".join([*facts, *(stated(*edge) for edge in edges)]) + "."])


def chased(spark, folder, text, *, rim_rows, crash_level=None, **options):
    store = tempfile.mkdtemp(dir=folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(closures, "RIM_ROWS", rim_rows)
        # A rule that waits reaches the same facts at other levels.
        patch.setattr(closures, "MOST_WAITS", 0)
        if crash_level is not None:
            with pytest.MonkeyPatch.context() as crashing, suppress(Crash):
                crash_after_level(crashing, crash_level)
                lakechase.run(lakechase.Dlgp(text), store=store, spark=spark, **options)
        result = lakechase.run(lakechase.Dlgp(text), store=store, spark=spark, **options)
    levels = Counter((level, shape(fact)) for fact, level in stored_levels(spark, store).items())
    return levels, rows(result), result.complete


def compare(spark, folder, caplog, text, crash_level=None, **options):
    """How many levels were planned from a rim."""
    caplog.set_level(logging.DEBUG, "lakechase")
    caplog.clear()
    plain = chased(spark, folder, text, rim_rows=10**9, **options)
    assert "up to level" not in caplog.text
    assert chased(spark, folder, text, rim_rows=0, crash_level=crash_level, **options) == plain, text
    program = parse_dlgp(text)
    _, found, complete = plain
    facts = oracle.chase(program, 16).facts
    assert complete and found == {query.name: oracle.answers(query, facts) for query in program.queries}, text
    return caplog.text.count("up to level")


@pytest.mark.slow
def test_random_closures(spark, scale, tmp_path, caplog):
    count = for_executor(scaled(8))
    first = 1000 * (scale == "large")
    rims = []
    for chance in map(random.Random, range(first, first + count)):
        text = random_program(chance)
        rims.append(compare(spark, tmp_path, caplog, text, chance.choice([None, None, 1, 2, 3, 4])))
    assert sum(levels > 1 for levels in rims) >= 0.75 * count, rims


CHAIN = "".join(f"p(n{i},n{i + 1})." for i in range(12)) + "[q] ?(X,Y) :- p(X,Y)."
TRANSITIVE = "p(X,Z) :- p(X,Y), p(Y,Z)."


@pytest.mark.parametrize(
    "later",
    [
        "X = Y :- alias(X,Y), not off(go). alias(U,n0), p(m,U).",
        "X = Y :- alias(X,Y), not off(X). alias(n0,n0).",
        "leg(X,T,U) :- p(X,Y). leg(X,U,V), seen(X) :- leg(X,T,U), p(X,Y). [r] ?(X) :- leg(X,T,U), leg(X,U,V).",
        "p(n12,E), p(E,m) :- d5(X).",
    ],
    ids=["a merge in a later stratum", "no merge in a later stratum", "a later stage", "an invention"],
)
@pytest.mark.quick_cases(2, frames=0)
def test_a_finished_closure_is_taken_up_again(spark, tmp_path, caplog, later):
    """The closure's last step gives nothing new, while another rule fills that level."""
    assert compare(spark, tmp_path, caplog, TRANSITIVE + CHAIN + DELAY + "[d] ? :- d5(X)." + later)


@pytest.mark.executors("local")
@pytest.mark.parametrize(
    "rule",
    [
        "t(X,Z,K) :- t(X,Y,K), t(Y,Z,L).",
        "t(X,Z,X) :- t(X,Y,X), t(Y,Z,X).",
        "t(X,Z,Y) :- t(X,Y,Y), t(Y,Z,Y).",
        "t(X,Z,K) :- t(X,Y,K), t(Z,Y,K).",
        "t(Z,X,K) :- t(X,Y,K), t(Y,Z,K).",
        "t(X,Z,K) :- t(X,Y,K), t(W,Z,K).",
        "t(X,Z,K) :- t(X,n3,K), t(n3,Z,K).",
        "t(n0,Z,K) :- t(n0,Y,K), t(Y,Z,K).",
        "t(X,Z,K) :- t(X,Y,K), t(Y,Z,K), not off(Y).",
        "t(X,Z,K) :- t(X,Y,K), t(Y,Z,K), on(Y).",
    ],
)
@pytest.mark.quick_cases(2, frames=0)
def test_a_rule_that_only_looks_transitive_has_no_rim(spark, tmp_path, caplog, rule):
    facts = "".join(f"t(n{i},n{i + 1},n0). on(n{i})." for i in range(9)) + "t(n0,n4,n0). off(n5)."
    assert compare(spark, tmp_path, caplog, f"{rule} {facts} [q] ?(X,Y,K) :- t(X,Y,K).") == 0
