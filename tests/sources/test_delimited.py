import csv
import gzip
import io
import random

import pytest

from chaseplan.errors import InputError
from chaseplan.model.body import Body
from chaseplan.model.program import Program
from chaseplan.model.rules import Constraint
from chaseplan.model.terms import Atom, Variable
from lakechase.sources import Source
from lakechase.sources.formats.csv import fast_path_check

pytestmark = pytest.mark.quick_cases(8)

CLEAN = "name,city\nada,Zürich\nbob,007\n"
ROWS = [("ada", "Zürich"), ("bob", "007")]
FILLER = "".join(f"n{i},v\n" for i in range(3000))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,\n", "\n \n", ",\n", ",,\r\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ";\t|"),
        "\n,\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        '\ufeff"name","city"\n"ada","Zürich"\n"bob","007"\n',
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_files_as_people_save_them(load, any_size, content):
    assert load.file(content) == ROWS
    assert load.warnings == []


DEEP = {
    'a,"two\nlines"\n': [("a", "two\nlines")],
    'a,"two\r\nlines"\n': [("a", "two\r\nlines")],
    'a,5" nail\nb,6" nail\n': [("a", '5" nail'), ("b", '6" nail')],
    '"a,""b""",c\\\n': [('a,"b"', "c\\")],
    " a , \n": [(" a ", " ")],
    ',a\n"",b\n': [(None, "a"), (None, "b")],
    "null,\\N\n#a,NaN\n": [("#a", "NaN"), ("null", "\\N")],
    "\ufeffa,\ufffd\n": [("\ufeffa", "\ufffd")],
    "name,city\n": [("name", "city")],
    "  \n\n,\n": [],
}
FAULTS = {
    b"a\n": "1 cell",
    b"a,b,\n": "3 cells",
    b"a\nb,c,d\n": "1 cell",
    b"a,\xe9\n": "byte 0xe9 is not UTF-8",
    b"a,b\0\n": "NUL",
    b'a,"b\n': "never closed",
    b'a,"b"c\n': "follows a closing quote",
}


def check_oddity(load, oddity):
    rows = load.file("name,city\n" + FILLER + oddity + FILLER)
    assert [row for row in rows if row[1] != "v"] == DEEP[oddity]
    assert len(rows) == 6000 + len(DEEP[oddity])


def check_fault(load, fault):
    with pytest.raises(InputError, match=f"p.csv:3002:.*{FAULTS[fault]}"):
        load.file(b"name,city\n" + FILLER.encode() + fault + FILLER.encode())


@pytest.mark.parametrize("oddity", DEEP)
def test_an_oddity_deep_in_a_file(load, any_size, oddity):
    check_oddity(load, oddity)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_deep_in_a_file(load, any_size, fault):
    check_fault(load, fault)


def test_the_engine_checks_very_large_files(load, large, monkeypatch):
    monkeypatch.setattr(fast_path_check, "MAX_DRIVER_BYTES", 0)
    assert load.file(CLEAN) == ROWS
    assert len(load.file("name,city\n" + FILLER * 10)) == 30_000 and load.scratched == []
    for oddity in DEEP:
        check_oddity(load, oddity)
    for fault in FAULTS:
        check_fault(load, fault)


def check_random_cells(load, seed, width, delimiter, alphabet):
    chance = random.Random(seed)
    rows = [["".join(chance.choices(alphabet, k=chance.randrange(4))) for _ in range(width)] for _ in range(4000)]
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if seed % 2 else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([["x"] * width, *rows])
    wanted = sorted((tuple(cell or None for cell in row) for row in rows if any(row)), key=repr)
    assert load.file(text.getvalue(), arity=width, delimiter=delimiter, header=True) == wanted


SHAPES = [(0, 1, ","), (1, 1, ","), (2, 3, ","), (3, 2, ";"), (4, 2, "\t"), (5, 3, "\t")]
ONE_LINE = "ab\"\\,;\t #'é😀\x85\u2028"


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("alphabet", [ONE_LINE, ONE_LINE + "\r\n"])
@pytest.mark.quick_cases(4)
def test_random_cells(load, any_size, shape, alphabet):
    check_random_cells(load, *shape, alphabet)


@pytest.mark.slow
def test_apache_spark_reads_the_same_rows(load_apache, large, monkeypatch):
    for shape in SHAPES:
        check_random_cells(load_apache, *shape, ONE_LINE)
    for oddity in DEEP:
        check_oddity(load_apache, oddity)
    check_fault(load_apache, b"a\nb,c,d\n")
    for name in ("a b/100% [x]/*#?{}.csv", "_p.csv", "a:b.csv", "a%20b.csv"):
        assert load_apache.file(CLEAN, name) == ROWS
    monkeypatch.setattr(fast_path_check, "MAX_DRIVER_BYTES", 0)
    check_oddity(load_apache, '"a,""b""",c\\\n')
    check_fault(load_apache, b"a,\xe9\n")


def test_a_clean_large_file_goes_straight_to_the_engine(load, large):
    assert len(load.file('name,city\r\n"a,b",é\r\n' + FILLER * 20)) == 60_001
    assert load.scratched == []


def test_every_share_of_a_large_file_is_checked(load):
    line = b"a" * 60 + b",b\n"
    inputs = load.resolve(Source(load.write("p.csv", line * 300_000 + b"\xff,b\n"), header=False), p=2)
    with pytest.raises(InputError, match=":300001:1: byte 0xff"):
        inputs.read({"p": 0}, load.scratch)


@pytest.mark.parametrize("name", ["a b/100% [x]/*#?.csv", "_p.csv", "_d/p.csv", "a%20b.csv", "p.csv.gz", "é.CSV", "p"])
def test_paths_are_text(load, any_size, name):
    assert load.file(CLEAN, name) == ROWS


@pytest.mark.parametrize(
    ("content", "message", "fix"),
    [
        ("Staff\n\n" + CLEAN, "--skip-rows 2", {"skip_rows": 2}),
        ("Staff,\n,\n" + CLEAN, "--skip-rows 2", {"skip_rows": 2}),
        ("Staff, 2024\n" + CLEAN.replace(",", ";"), "--skip-rows 1", {"skip_rows": 1}),
        (CLEAN.encode("cp1252"), "--encoding cp1252", {"encoding": "cp1252"}),
        (CLEAN.replace(",", "^"), "--delimiter", {"delimiter": "^"}),
    ],
)
def test_a_message_names_the_fix(load, any_size, content, message, fix):
    with pytest.raises(InputError, match=message):
        load.file(content)
    assert load.file(content, **fix) == ROWS


@pytest.mark.parametrize("content", ["ada,36\nbob,7\n", "ada,2020-01-01\n", "a@b.org,x\nc@d.org,y\n"])
def test_a_first_row_that_is_data_is_not_eaten(load, content):
    with pytest.raises(InputError, match="--no-header"):
        load.file(content)
    assert len(load.file(content, header=False)) == content.count("\n")
    assert len(load.file(content, header=True)) == content.count("\n") - 1


@pytest.mark.parametrize("content", ["ada,bob\nbob,cy\n", "e1,d1\ne2,d2\n", "ada,sales\nbob,legal\n", "ada,bob\n"])
def test_a_doubtful_header_gets_a_warning(load, content):
    load.file(content)
    (warning,) = load.warnings
    assert content.split()[0] in warning and "--no-header" in warning


def test_beside_chasebench_rules_there_is_no_header(load):
    program = Program(arities={"p": 2}, columns={"p": ("name", "city")}, chasebench=True)
    assert load(load.write("p.csv", CLEAN[10:]), program=program) == {"p": ROWS}
    with pytest.raises(InputError, match="--header"):
        load(load.write("p.csv", CLEAN), program=program)


def test_rows_of_unknown_values_count_only_if_there_is_no_other(load, any_size):
    assert load.file("name,city\n,\n,\n") == [(None, None)]
    assert load.file("name,city\n") == load.file("") == []


def test_stray_quotes_that_swallow_rows_get_a_warning(load):
    assert len(load.file('name,city\nada,"x\nbob,y"\n')) == 1
    assert "stray quote" in load.warnings[-1]


def test_columns_are_chosen_and_ordered(load, any_size):
    content = "id,City ,Name\n1,Zürich,ada\n2,007,bob\n"
    assert load.file(content, columns=["name", "city"]) == load.file(content, columns=["3", "2"]) == ROWS
    with pytest.raises(InputError, match="did you mean 'Name'"):
        load.file(content, columns=["nane", "city"])
    with pytest.raises(InputError, match=r"3 columns .* but p takes 2"):
        load.file(content)


def test_a_cut_gzip_file(load, any_size):
    with pytest.raises(InputError, match="damaged gzip"):
        load.file(gzip.compress(("name,city\n" + FILLER * 9).encode())[:-200], "p.csv.gz")


def test_a_value_after_trailing_separators_is_not_lost(load, any_size):
    with pytest.raises(InputError, match=r":3002:.*last column"):
        load.file("name,city,\n" + FILLER.replace("\n", ",\n") + "a,b,c\n")


@pytest.mark.parametrize(("content", "warning"), [("", "is empty"), (CLEAN + CLEAN, "repeats the header")])
def test_signs_of_a_failed_export_get_a_warning(load, content, warning):
    load.file(content, header=True)
    assert warning in load.warnings[0]


def test_columns_that_moved_get_a_warning(load):
    rule = Constraint("r", Body((Atom("p", (Variable("City"), Variable("Name"))),)))
    assert load(load.write("p.csv", CLEAN), program=Program(constraints=(rule,), arities={"p": 2})) == {"p": ROWS}
    assert "p(City, Name)" in load.warnings[0]
