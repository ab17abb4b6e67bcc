"""SPARQL's functions on literals with language tags, against rdflib's evaluation."""

import pytest
import rdflib

import lakechase
from support import rows

pytestmark = pytest.mark.quick_cases(3, frames=2)

DATA = """
<urn:a> <urn:label> "Chat"@fr .
<urn:b> <urn:label> "Chat" .
<urn:c> <urn:label> "tea"@en-GB .
<urn:d> <urn:label> "ada@example.org" .
<urn:e> <urn:label> "ada@localhost" .
<urn:f> <urn:label> "a@fr"@de .
"""
VALUES = [
    "STR(?x)",
    "STRLEN(?x)",
    "STRLEN(STR(?x))",
    "UCASE(?x)",
    "STRLEN(LCASE(SUBSTR(?x, 2)))",
    "SUBSTR(UCASE(?x), 1, 3)",
    'CONCAT(?x, "!")',
    "CONCAT(?x, LCASE(?x))",
]
PATTERNS = [
    'FILTER(STR(?x) = "Chat")',
    'FILTER(STR(?x) != "Chat")',
    'FILTER(LCASE(?x) = "chat")',
    'FILTER(LCASE(?x) = "chat"@fr)',
    'FILTER(CONTAINS(?x, "fr"))',
    'FILTER(STRENDS(?x, "at"))',
    'FILTER(REGEX(?x, "^[a-z]+$"))',
    "BIND(STR(?x) AS ?y) ?other <urn:label> ?y",
    "BIND(STR(?x) AS ?y) FILTER(BOUND(?y) && !sameTerm(?x, ?y))",
    "BIND(STR(?x) AS ?y) FILTER NOT EXISTS { ?other <urn:label> ?y }",
]
QUERIES = [
    *(f"SELECT ?s ({value} AS ?v) {{ ?s <urn:label> ?x }}" for value in VALUES),
    *(f"SELECT ?s {{ ?s <urn:label> ?x {pattern} }}" for pattern in PATTERNS),
    "SELECT (CONCAT(?x, ?y) AS ?v) { <urn:a> <urn:label> ?x . ?s <urn:label> ?y }",
    "SELECT (COUNT(DISTINCT LCASE(?x)) AS ?terms) (COUNT(DISTINCT STR(?x)) AS ?texts) { ?s <urn:label> ?x }",
]


def stored_text(term):
    language = getattr(term, "language", None)
    return f"{term}@{language}" if language else str(term)


@pytest.mark.parametrize("query", QUERIES)
def test_functions_see_no_tag(spark, tmp_path, query):
    (tmp_path / "d.nt").write_text(DATA)
    (tmp_path / "q.rq").write_text(query)
    expected = {tuple(map(stored_text, row)) for row in rdflib.Graph().parse(data=DATA, format="nt").query(query)}
    result = lakechase.run(tmp_path / "q.rq", data=tmp_path / "d.nt", store=tmp_path / "store", spark=spark)
    assert expected and rows(result)["q"] == expected


@pytest.mark.spark
@pytest.mark.slow
def test_apache_spark_sees_no_tag(apache, tmp_path):
    query = 'SELECT (UCASE(?x) AS ?v) { ?s <urn:label> ?x FILTER(STR(?x) = "Chat") }'
    (tmp_path / "d.nt").write_text(DATA)
    (tmp_path / "q.rq").write_text(query)
    result = lakechase.run(tmp_path / "q.rq", data=tmp_path / "d.nt", store=tmp_path / "store", spark=apache)
    assert rows(result)["q"] == {("CHAT@fr",), ("CHAT",)}
