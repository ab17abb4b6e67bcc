"""A second line of the header is read as data, so it is warned of."""

import pytest

import lakechase

BELOW = "1,Ann,12.5\n2,Bo,7\n"


def warnings(folder, start, **options):
    (folder / "t.csv").write_text(start + BELOW)
    source = lakechase.Source(folder / "t.csv", **options)
    return lakechase.run(lakechase.Dlgp("?(A) :- t(A,B,C)."), data=source, store=folder / "s").warnings


@pytest.mark.parametrize("start", ["Person,Person,Paid\nid,name,amount\n", "id,name,amount\n,,$\n"])
def test_names_or_units_above_numbers_are_warned_of(tmp_path, start):
    assert any("t.csv:2: this row is read as data" in warning for warning in warnings(tmp_path, start))
    assert not warnings(tmp_path, start, header=True)


@pytest.mark.parametrize("second", ["3,Cy,unpaid", "n/a,Cy,NULL", ",Cy,", "x1,Cy,free"])
def test_a_dirty_first_row_is_not(tmp_path, second):
    assert not warnings(tmp_path, f"id,name,amount\n{second}\n")
