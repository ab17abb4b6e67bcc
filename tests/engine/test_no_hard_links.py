"""A mount with no hard links, such as a Databricks volume. A preloaded library makes link() fail as it does there."""

import errno
import os
import shutil
import subprocess
import sys

import pytest

from support import cli, cli_here

pytestmark = pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")

LIBRARY = """
#include <errno.h>
int link(const char *from, const char *to) { errno = CAUSE; return -1; }
int linkat(int a, const char *from, int b, const char *to, int flags) { errno = CAUSE; return -1; }
"""


@pytest.fixture
def no_links(request, tmp_path):
    (tmp_path / "r.dlgp").write_text("q(X) :- p(X). p(a). [q] ?(X) :- q(X).")
    cause = getattr(request, "param", errno.ENOSYS)
    compile = ["cc", "-shared", "-fPIC", f"-DCAUSE={cause}", "-o", tmp_path / "no_links.so", "-x", "c", "-"]
    subprocess.run(compile, input=LIBRARY, text=True, check=True)
    return os.environ | {"LD_PRELOAD": str(tmp_path / "no_links.so")}


@pytest.mark.parametrize("no_links", [errno.ENOSYS, errno.EPERM, errno.EOPNOTSUPP], indirect=True)
@pytest.mark.quick_cases(1)
def test_a_store_is_refused_with_the_cause(no_links, tmp_path):
    done = cli("run", "r.dlgp", "--store", "store", cwd=tmp_path, env=no_links)
    assert done.returncode == 2 and f"{tmp_path}/store: is on a file system that has no hard links" in done.stderr
    assert list(tmp_path.glob("store/*")) == []


@pytest.mark.slow
def test_a_store_is_read_and_only_a_delta_export_is_refused(executor, no_links, tmp_path):
    assert cli_here("run", "r.dlgp", "--store", "store", cwd=tmp_path).returncode == 0
    for format in ("csv", "parquet", "csv"):
        done = cli("export", "--store", "store", "--out", "out", "--format", format, cwd=tmp_path, env=no_links)
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/q.csv").read_text().split()[1:] == ["a"] and any(tmp_path.glob("out/q.parquet/*.parquet"))
    done = cli("export", "--store", "store", "--out", "out", cwd=tmp_path, env=no_links)
    assert done.returncode == 2 and "has no hard links" in done.stderr and not (tmp_path / "out/q").exists()


@pytest.mark.slow
def test_a_store_that_was_moved_there_is_not_continued(executor, no_links, tmp_path):
    assert cli_here("run", "r.dlgp", "--store", "store", cwd=tmp_path).returncode == 0
    for entry in sorted(tmp_path.glob("store/versions/*/journal/*.json"))[1:]:
        entry.unlink()
    done = cli("run", "r.dlgp", "--store", "store", cwd=tmp_path, env=no_links)
    assert done.returncode != 0 and "hard links" in done.stderr
