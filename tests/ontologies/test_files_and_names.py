"""Imports, annotations, and the ways in which an ontology makes two names one."""

import json

import pytest

import lakechase
from lakechase import Dlgp
from owl_runs import ontology, proven, run_owl
from support import cli_here, rows

pytestmark = pytest.mark.quick_cases(3, frames=0)

OWL = "http://www.w3.org/2002/07/owl#"
TOP = "<top> a owl:Ontology; owl:imports <base> . :tug a :Boat ."
MAIL = ":mail a owl:InverseFunctionalProperty . :m1 a :Member; :mail :box . :m2 a :Donor; :mail :box ."
BOTH = "[q] ?(X) :- <Member>(X), <Donor>(X)."


@pytest.mark.parametrize(
    ("header", "complete"),
    [
        ("<base> a owl:Ontology .", True),
        ("<other> a owl:Ontology; owl:versionIRI <base> .", True),
        ("<other> a owl:Ontology .", False),
        ("<other> a owl:Ontology; owl:priorVersion <base> . <base> a owl:Ontology .", False),
        ("<base> a owl:Ontology; owl:imports <third> .", False),
    ],
)
def test_an_import_is_satisfied_by_a_file_beside_it(spark, tmp_path, header, complete):
    files = [ontology(tmp_path, TOP, "top.ttl"), ontology(tmp_path, header + " :Boat <= :Vessel .", "base.ttl")]
    result = lakechase.run(files, queries=Dlgp("[q] ?(X) :- <Vessel>(X)."), store=tmp_path / "s", spark=spark)
    assert rows(result) == {"q": {("tug",)}}
    assert (result.complete, result.doubt is None) == (complete, complete)


def test_declaring_an_import_does_not_supply_it(tmp_path):
    assert len(lakechase.analyze(ontology(tmp_path, TOP + " <base> a owl:Ontology .")).omitted) == 1


def test_files_share_declarations_but_no_blank_nodes(spark, tmp_path):
    first = ontology(tmp_path, ":Code a rdfs:Datatype . _:x a :A .", "first.ttl")
    second = ontology(tmp_path, ":code rdfs:range :Code . _:x a :B . :v :code 1 .", "second.ttl")
    queries = Dlgp("[one] ? :- <A>(X), <B>(X). [code] ?(X) :- <Code>(X).")
    result = lakechase.run([first, second], queries=queries, store=tmp_path / "s", spark=spark)
    assert rows(result) == {"one": set(), "code": set()}


def test_labels_can_be_queried_also_later(spark, tmp_path):
    query = "[q] ?(X,L) :- <Boat>(X), rdfs:label(X,L)."
    run_owl(spark, tmp_path, ':tug a :Boat; rdfs:label "Tug" .', "", store=tmp_path / "s", strict=True)
    result = lakechase.query(tmp_path / "s", Dlgp(query), spark=spark)
    assert rows(result) == {"q": {("tug", "Tug")}} and result.complete


def test_an_annotation_has_subproperties(spark, tmp_path):
    (tmp_path / "d.nt").write_text('<tug> <title> "Tug" .\n')
    text = ":title a owl:AnnotationProperty; rdfs:subPropertyOf rdfs:label . :alias rdfs:subPropertyOf rdfs:comment ."
    result = run_owl(spark, tmp_path, text, "[q] ?(X,L) :- rdfs:label(X,L).", data=tmp_path / "d.nt")
    assert rows(result) == {"q": {("tug", "Tug")}} and result.complete
    assert "title" not in "".join(run_owl(spark, tmp_path, text, "").warnings)


@pytest.mark.parametrize("values", ["", ":tug :length 3 ."])
def test_labels_and_labelled_classes_are_no_things(spark, tmp_path, values):
    text = ':Boat rdfs:label "Boat" . :tug a :Boat; rdfs:label "Tug" .' + values
    result = run_owl(spark, tmp_path, text, "[all] ?(X) :- owl:Thing(X). [q] ?(L) :- owl:Thing(X), rdfs:label(X,L).")
    assert rows(result) == {"all": {("tug",)}, "q": {("Tug",)}}


@pytest.mark.parametrize(
    ("table", "query", "expected"),
    [
        ("id,text\nk,v\n", "?(L) :- label(X,L).", {("v",)}),
        ("id,text,by\nk,v,w\n", "?(L) :- label(X,L,_).", {("v",)}),
        ("id,text,by\nk,v,w\n", "?(L) :- label(text = L).", {("v",)}),
        ("id,text,by\nk,v,w\n", "?(X) :- <http://example.org/A>(X).", set()),
        ("id,text\nk,v\n", "?(L) :- <http://www.w3.org/2000/01/rdf-schema#label>(X,L).", {("v",), ("a class",)}),
    ],
)
def test_an_annotation_leaves_a_table_of_its_local_name_alone(tmp_path, table, query, expected):
    (tmp_path / "label.csv").write_text(table)
    rules = ontology(tmp_path, ':A rdfs:subClassOf :B; rdfs:label "a class" .')
    first = lakechase.run(rules, queries=lakechase.Dlgp(query), data=tmp_path / "label.csv", store=tmp_path / "s")
    assert rows(first) == rows(lakechase.query(tmp_path / "s", lakechase.Dlgp(query))) == {"q1": expected}


def test_an_annotation_takes_no_table_or_short_name_from_a_property(spark, tmp_path):
    (tmp_path / "label.csv").write_text("record,label\nr1,Motown\n")
    text = '<http://e/label> a owl:ObjectProperty; rdfs:label "label" .'
    queries = Dlgp("[q] ?(X,Y) :- label(X,Y).")
    result = run_owl(spark, tmp_path, text, "", data=tmp_path / "label.csv", queries=queries)
    assert rows(result) == {"q": {("r1", "Motown")}}


def test_same_as_is_one_rule(spark, tmp_path):
    links = " ".join(f":m{i} owl:sameAs :m{i + 1} ." for i in range(1, 300))
    result = run_owl(spark, tmp_path, ":m1 a :Member . :m300 a :Donor ." + links, BOTH)
    assert rows(result) == {"q": {("m1",)}} and result.complete and result.merged_names.to_arrow().num_rows == 299
    assert lakechase.translate(tmp_path / "o.ttl").count("~") == 1
    assert not lakechase.rewrite(tmp_path / "o.ttl", Dlgp(BOTH))["q"].complete


def test_same_as_in_the_data(spark, tmp_path):
    text = ":m1 a :Member . :m2 a :Donor ."
    data = tmp_path / "d.nt"
    data.write_text(f"<m2> <{OWL}sameAs> <m1> .\n")
    assert run_owl(spark, tmp_path, text, BOTH).merged_names is None
    assert rows(run_owl(spark, tmp_path, text, BOTH, data=data)) == {"q": {("m1",)}}
    with pytest.raises(lakechase.InconsistentError, match="differentFrom"):
        run_owl(spark, tmp_path, text + " :m1 owl:differentFrom :m2 .", BOTH, data=data)


def test_same_as_satisfies_a_functional_property_and_an_enumeration(spark, tmp_path):
    result = run_owl(spark, tmp_path, MAIL + " :m1 owl:sameAs :m2; a [owl:oneOf (:m2)] .", BOTH)
    assert rows(result) == {"q": {("m1",)}} and result.complete


@pytest.mark.parametrize(
    "text",
    [
        MAIL,
        ":m1 a :Member . :m2 a :Donor . :head a owl:FunctionalProperty . :club :head :m1, :m2 .",
        ":m1 a :Member, :P; :id 7 . :m2 a :Donor, :P; :id 7 . :P owl:hasKey (:id) .",
        ":m1 a :Member . :m2 a :Donor . :f a owl:FunctionalProperty . :g rdfs:subPropertyOf :f . :x :g :m1, :m2 .",
    ],
)
def test_names_merge_only_if_asked(spark, tmp_path, text):
    with pytest.raises(lakechase.InconsistentError):
        run_owl(spark, tmp_path, text, BOTH)
    result = run_owl(spark, tmp_path, text, BOTH, merge_names=True)
    assert rows(result) == {"q": {("m1",)}} and proven(result) == {"q"} and result.doubt is None


@pytest.mark.parametrize(
    ("text", "dlgp"),
    [
        (MAIL + " :m2 owl:differentFrom :m1 .", ""),
        (MAIL + " [a owl:AllDifferent; owl:distinctMembers (:m1 :x :m2)] .", ""),
        (MAIL, "owl:differentFrom(m1,m2)."),
        (":m2 owl:differentFrom :m1 .", "m1 ~ m2."),
        (":age a owl:FunctionalProperty . :v :age 1, 2 .", ""),
        (
            ":f a owl:FunctionalProperty . :g rdfs:subPropertyOf :f . :f owl:equivalentProperty :h . :x :g :y; :h 1 .",
            "",
        ),
        (":age a owl:FunctionalProperty .", "age(v,1). age(v,2)."),
        (':colour rdfs:range [owl:oneOf ("red")] . :v :colour "blue" .', ""),
    ],
)
def test_what_must_stay_apart(spark, tmp_path, text, dlgp):
    with pytest.raises(lakechase.InconsistentError):
        run_owl(spark, tmp_path, text, dlgp, merge_names=True)


def test_the_flag_and_the_job_key(tmp_path):
    ontology(tmp_path, MAIL)
    (tmp_path / "q.dlgp").write_text(BOTH)
    (tmp_path / "job.toml").write_text('rules = "o.ttl"\nqueries = "q.dlgp"\nstore = "s"\nmerge_names = true\n')
    assert rows(lakechase.run_job(tmp_path / "job.toml")) == {"q": {("m1",)}}
    done = cli_here("run", "o.ttl", "q.dlgp", "--store", "t", "--merge-names", "--json", cwd=tmp_path)
    assert (done.returncode, json.loads(done.stdout)["merged_names"]) == (0, 1)
    assert "~" in cli_here("translate", "o.ttl", "--merge-names", cwd=tmp_path).stdout
