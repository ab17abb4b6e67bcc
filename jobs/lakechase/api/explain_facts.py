"""`explain`: why a fact, an answer or an inconsistency holds, worked out on demand from the stored levels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, did_you_mean
from chaseplan.model.homomorphism import match
from chaseplan.model.queries import CQ, Query
from lakechase.api.arguments import Location, Rules, readables
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.engines.error_messages import engine_failures
from lakechase.engines.executor_choice import ExecutorChoice, executor_choice
from lakechase.engines.session import session_opener
from lakechase.provenance.explanation import Explanation
from lakechase.sources import table_columns
from lakechase.store.journal import open_store
from lakechase.store.revisions import warnings_for_old_meanings
from lakechase.store.version import Version, finished_version

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from chaseplan.model.program import Program

_TERM = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|<[^<>]*>|[^\s~(),"'<>%]+?)"""
_TWO_NAMES = re.compile(rf"\s*(?P<one>{_TERM})\s*~\s*(?P<other>{_TERM})\s*\.?\s*")


def explain(
    store: Location,
    fact: str | None = None,
    *,
    query: str | None = None,
    answer: Sequence[str] = (),
    queries: Rules = (),
    spark: SparkSession | None = None,
    version: int | None = None,
    executor: ExecutorChoice | None = None,
) -> Explanation:
    """Explain a `fact` in DLGP, which may hold variables or be `a ~ b`; or the `answer` of a `query`; or, given
    neither, why the store is inconsistent. The query is one of the run's own, or of `queries`.
    """
    found = finished_version(open_store(store), version)
    WarningLog().warn_of_all(warnings_for_old_meanings(found))
    violation = found.finish.violation
    if (fact is not None and query is not None) or (answer and query is None):
        raise InputError("give either a fact, or a query with its answer")
    if fact is None and query is None and not violation:
        hint = "name a fact such as 'p(a,b)', or a query and its answer"
        raise InputError("the store is not inconsistent, so there is nothing to explain", hint=hint)
    two_names = _TWO_NAMES.fullmatch(fact or "")
    if two_names:
        program = _naming(found, two_names["one"], two_names["other"])
        asked = []
    else:
        program = _asking(found, fact, query, queries)
        asked = [_able_to_give(one, answer) for one in program.queries]
        program = replace(program, queries=tuple(_with_answer(one, answer) for one in asked))

    from lakechase.answers.evaluator import QueryEvaluator
    from lakechase.provenance.tracer import Tracer
    from lakechase.provenance.tree_text import worded

    def explained() -> Explanation:
        tracer = Tracer(QueryEvaluator(tables, found, program))
        if two_names:
            one, other = map(str, program.queries[0].union[0].answer)
            return worded(tracer, tracer.one_thing((one, other)))
        if asked:
            return worded(tracer, tracer.answer(asked[0], tracer.reader.program.queries[0], named=fact is None))
        return worded(tracer, tracer.violation())

    with engine_failures():
        tables = found.open_tables(session_opener(spark), executor_choice(executor))
        return tables.with_fallback(explained)


def _naming(version: Version, one: str, other: str) -> Program:
    """The program with a query whose answer is the two constants."""
    from chaseplan.syntax.loader import with_queries
    from chaseplan.syntax.source_text import Text

    if any(name[0].isupper() or name[0] == "_" for name in (one, other)):
        raise InputError("~ is explained for two constants", hint="put a name that starts with a capital in quotes")
    bare = replace(version.begin.program, queries=())
    return with_queries(bare, [Text(f"[it] ?({one}, {other}) :- .", "<fact>.dlgp")])


def _asking(version: Version, fact: str | None, name: str | None, queries: Rules) -> Program:
    """The program with the one query whose match is to be explained, if there is one."""
    from chaseplan.syntax.loader import with_queries
    from chaseplan.syntax.source_text import Text

    program = version.begin.program
    tables = table_columns(version.begin.columns)
    bare = replace(program, queries=())
    if fact is not None:
        asked = with_queries(bare, [Text(f"[it] ? :-\n{fact.strip().removesuffix('.')}.", "<fact>.dlgp")], tables)
        if len(asked.queries) > 1:
            raise InputError("more than one statement was given", hint="name one fact, such as 'p(a,b)'")
        return asked
    if name is None:
        return bare
    given = with_queries(bare, readables(queries), tables)
    known = {query.name: query for query in (*program.queries, *given.queries)}
    if name not in known:
        raise InputError(f"there is no query {name}", hint=did_you_mean(name, known) or "give its file with --queries")
    return replace(given, queries=(known[name],))


def _able_to_give(query: Query, answer: Sequence[str]) -> Query:
    """The query with only those members of its union whose head fits the answer."""
    if len(answer) != len(query.columns):
        message = f"{query.name} has {len(query.columns)} column(s), but {len(answer)} value(s) were given"
        hint = f"give one --answer for each of: {', '.join(query.columns)}" if query.columns else ""
        raise InputError(message, hint=hint)
    return replace(query, union=tuple(cq for cq in query.union if match(cq.answer, answer, {}) is not None))


def _with_answer(query: Query, answer: Sequence[str]) -> Query:
    """The query with the answer's values in place of its answer variables."""
    bodies = (cq.body.under(dict(zip(cq.answer, answer, strict=True))) for cq in query.union)
    return replace(query, union=tuple(CQ(tuple(answer), body) for body in bodies))
