"""The timed process of the peer on Apache Spark: python -m benchmarks.spark_peer RULES QUERIES DATA OUT

It is the semi-naive loop that a user of Spark would write: DataFrame joins on the texts, and a local checkpoint for
each round. It stores only the final facts, and prints their number. Its session has lakechase's own settings.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession, functions

from benchmarks.generate import write_rows
from chaseplan.model.program import Program
from chaseplan.model.terms import Atom, Term
from chaseplan.syntax.loader import load
from lakechase import open_session

Facts = Mapping[str, DataFrame]


def _columns(width: int) -> list[str]:
    return [f"c{i}" for i in range(width)]


def _checkpointed(frame: DataFrame) -> tuple[DataFrame, int]:
    """The rows and their number. Without the cache, the checkpoint would keep the plan's wild guess at its size."""
    rows = frame.cache().count()
    kept = frame.localCheckpoint()
    frame.unpersist()
    return kept, rows


def _matches(body: Sequence[tuple[Atom, DataFrame]], wanted: Sequence[Term]) -> DataFrame:
    """The wanted terms of each match. The first atom starts, and each later one shares a variable if any does."""
    names: dict[Term, str] = {}
    waiting = list(body)
    joined = None
    while waiting:
        place = next((i for i, (atom, _) in enumerate(waiting) if not names.keys().isdisjoint(atom.terms)), 0)
        atom, frame = waiting.pop(place)
        shared = sorted({names[term] for term in atom.terms if term in names})
        own: dict[Term, str] = {}
        for column, term in zip(frame.columns, atom.terms, strict=True):
            if isinstance(term, str):
                frame = frame.where(frame[column] == term)
            elif term in own:
                frame = frame.where(frame[column] == frame[own[term]])
            else:
                own[term] = column
                names.setdefault(term, f"v{len(names)}")
        frame = frame.select(*(frame[column].alias(names[term]) for term, column in own.items()))
        joined = frame if joined is None else joined.join(frame, shared or None)
    assert joined is not None
    cells = (functions.lit(term) if isinstance(term, str) else joined[names[term]] for term in wanted)
    return joined.select(*cells).toDF(*_columns(len(wanted)))


def _candidates(program: Program, old: Facts, new: Facts, known: Facts) -> dict[str, list[DataFrame]]:
    """For each predicate, the heads of the matches that use a new fact."""
    found = defaultdict(list)
    for rule in program.tgds:
        atoms = rule.body.positive
        for place, first in enumerate(atoms):
            body = [(first, new), *((atom, old) for atom in atoms[:place]), *((a, known) for a in atoms[place + 1 :])]
            if all(atom.predicate in facts for atom, facts in body):
                frames = [(atom, facts[atom.predicate]) for atom, facts in body]
                for head in rule.head:
                    found[head.predicate].append(_matches(frames, head.terms))
    return found


def _fixpoint(spark: SparkSession, program: Program, given: Facts) -> Facts:
    tasks = spark.sparkContext.defaultParallelism
    old: Facts = {}
    new = dict(given)
    known = dict(given)
    while new:
        candidates = _candidates(program, old, new, known)
        old = dict(known)
        new = {}
        for predicate, frames in candidates.items():
            rows = reduce(DataFrame.union, frames).distinct()
            if predicate in old:
                rows = rows.join(old[predicate], rows.columns, "left_anti")
            rows, count = _checkpointed(rows)
            if count:
                new[predicate] = known[predicate] = rows
            if count and predicate in old:
                known[predicate] = old[predicate].union(rows).coalesce(tasks).localCheckpoint(eager=False)
    return known


def main(rules: str, queries: str, data: str, out: str) -> None:
    program = load([Path(rules)], [Path(queries)])
    with open_session("spark") as spark:
        given = {}
        for file in sorted(Path(data).glob("*.csv")):
            schema = ", ".join(f"{column} STRING" for column in _columns(program.arities[file.stem]))
            given[file.stem], _ = _checkpointed(spark.read.csv(str(file), schema).distinct())
        facts = _fixpoint(spark, program, given)
        for predicate in {atom.predicate for rule in program.tgds for atom in rule.head} & facts.keys():
            facts[predicate].write.format("delta").save(f"{out}/{predicate}")
        for query in program.queries:
            ((answer, body),) = query.union
            rows = _matches([(atom, facts[atom.predicate]) for atom in body.positive], answer).distinct()
            write_rows(Path(out, f"{query.name}.csv"), [rows.columns, *rows.collect()])
        print(json.dumps({"facts": sum(frame.count() for frame in facts.values())}))


if __name__ == "__main__":
    main(*sys.argv[1:])
