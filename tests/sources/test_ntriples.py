import gzip

import pytest

from chaseplan.errors import InputError
from lakechase.sources.formats.ntriples import RDF_TYPE

GRAPH = rf"""# staff
<http://x/ada> <{RDF_TYPE}> <http://x/o#Person> .
_:b.1 <{RDF_TYPE}> <http://x/o#Person>.

<http://x/ada>	<http://x/o#knows> _:b.1. # a "comment"
<http://x/ada><http://x/o#says>"chat"@fr.
<http://x/ada> <http://x/o#says> "007"^^<http://www.w3.org/2001/XMLSchema#integer> .
<http://x/ada> <http://x/o#says> "a\"b\\n\n\u00e9 <c> . # é@en" .
<http://x/ada> <http://x/o#says> "" .
"""
ADA = "http://x/ada"
NODE = "\x000:b.1"
FACTS = {
    "Person": [(NODE,), (ADA,)],
    "http://x/o#knows": [(ADA, NODE)],
    "http://x/o#says": [(ADA, ""), (ADA, "007"), (ADA, 'a"b\\n\né <c> . # é@en'), (ADA, "chat@fr")],
}


def test_triples_are_facts(load, any_size):
    assert load(load.write("g.nt", GRAPH), Person=1) == FACTS
    assert all(batch.labels for batch in load.batches)
    assert load(load.write("g.nt.gz", gzip.compress(GRAPH.replace("\n", "\r\n").encode())), Person=1) == FACTS


def check_by_engine(load):
    inputs = load.resolve(load.write("g.nt", GRAPH), Person=1)
    assert inputs._triples[0].by_engine
    assert load.rows(inputs) == FACTS


def test_the_engine_reads_a_large_file(load, large):
    check_by_engine(load)


@pytest.mark.slow
def test_apache_spark_reads_the_same_facts(load_apache, large):
    check_by_engine(load_apache)


def test_rare_escapes(load, any_size):
    path = load.write("g.nt", r"""<a\u00e9> <p> "\U0001F600\'\uD83D\uDE00" .""")
    assert load(path) == {"p": [("aé", "😀'😀")]}


def test_blank_nodes_are_shared_only_within_a_file(load, any_size):
    first, second = load(load.write("a.nt", "_:b <p> _:b ."), load.write("b.nt", "_:b <p> _:b ."))["p"]
    assert first[0] == first[1] != second[0] == second[1]


@pytest.mark.parametrize("line", [b"<a> <p> .", b'<a> <p> "\\u0000x" .', b'<a> <p> "\xe9" .', b"@prefix a: <b> ."])
def test_a_bad_line_is_named(load, any_size, line):
    with pytest.raises(InputError, match=r"g\.nt:2:"):
        load(load.write("g.nt", b"<a> <p> <b> .\n" + line))


@pytest.mark.parametrize(
    ("line", "told"),
    [
        (r'<a> <p> "a\u0000" .', r"11: the NUL character \(U\+0000\) is not supported"),
        (r'<a> <p> "\uD83D" .', "10: .* no valid escape"),
        (r"<a\n> <p> <b> .", "3: an IRI cannot hold"),
        (r"<a> <p\u0020> <b> .", "7: an IRI cannot hold"),
        ("<a> <p> <{b}> .", "10: an IRI cannot hold"),
        ('<a> <p> "1"^^<a|b> .', "16: an IRI cannot hold"),
        ("<a> <p> _:a×b .", "12: a name cannot hold"),
        ("_:a:b <p> <b> .", "1: this line is not a triple"),
        ('<a> <p> "b"@en- .', "1: this line is not a triple"),
    ],
)
def test_both_readers_refuse_the_same(load, any_size, line, told):
    with pytest.raises(InputError, match=rf"g\.nt:2:{told}"):
        load(load.write("g.nt", f"<a> <p> <b> .\n{line}\n"))


def test_rare_spellings(load, any_size):
    path = load.write("g.nt", '_:é·1 <p> "a" @en-GB .\r<s> <p> "07" ^^ <t> .')
    assert load(path) == {"p": [("\x000:é·1", "a@en-GB"), ("s", "07")]}


def test_rules_may_use_the_type_property(load, any_size):
    found = load(load.write("g.nt", f"<a> <{RDF_TYPE}> <C> ."), **{RDF_TYPE: 2})
    assert found == {"C": [("a",)], RDF_TYPE: [("a", "C")]}


def test_a_local_name_must_be_unambiguous(load):
    with pytest.raises(InputError, match="'p' could be any of"):
        load(load.write("g.nt", "<a> <http://x/p> <b> .\n<a> <http://y/p> <b> ."), p=2)


def test_a_class_feeds_a_predicate_in_another_case(load):
    assert load(load.write("g.nt", GRAPH), person=1)["person"] == FACTS["Person"]
