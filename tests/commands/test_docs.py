"""The manual is run. In a console block, each line of output must appear, in order; `...` stands for anything."""

import dataclasses
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import lakechase
from chaseplan.syntax.loader import parse_dlgp
from lakechase.api.job_file import _SCHEMA as JOB_KEYS
from lakechase.cli.options import app
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMANDS = get_command(app).commands


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def reference(name):
    return (ROOT / "docs/reference" / name).read_text(encoding="utf-8")


def section(text, title):
    """The text under a second-level heading."""
    return text.split(f"\n## {title}\n")[1].split("\n## ")[0]


def row_of(name, text):
    """The row of a table that starts with this name."""
    found = re.search(rf"(?m)^\| `{name}\b.*", text)
    assert found, f"no row for {name}"
    return found[0]


def code_words(text):
    """The names and flags that stand in backticks."""
    return {word for code in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"[\w-]+", code)}


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands_in(block):
    """Each command of a console block, with its here-document if it has one, and the lines shown after it."""
    for part in re.split(r"(?m)^\$ ", block)[1:]:
        lines = part.splitlines()
        end = lines.index("EOF") + 1 if lines[0].endswith("<<'EOF'") else 1
        yield "\n".join(lines[:end]), lines[end:]


def check_console(block, folder):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command, shown in commands_in(block):
        done = subprocess.run(["bash", "-c", f"exec 2>&1; {command}"], cwd=folder, env=env, capture_output=True)
        output, code = done.stdout.decode(), re.search(r"# exit (\d)", command)
        assert done.returncode == (int(code[1]) if code else 0), f"{command}\n{output}"
        pattern = ".*".join(re.escape(part) for line in shown for part in line.split("..."))
        assert re.search(pattern, output, re.DOTALL), f"{command}\n{output}"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=page_id)
@pytest.mark.quick_cases(2)
def test_the_blocks_of_a_page(page, tmp_path):
    for name in ("examples", "conf"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("store", "tables"))
    for language, block in blocks(page):
        if language == "console":
            check_console(block, tmp_path)
        elif language == "python":
            subprocess.run([sys.executable, "-c", block], cwd=tmp_path, check=True)
        elif language == "dlgp":
            assert parse_dlgp(block).rules
        else:
            # These need a cluster or take minutes, and have tests of their own.
            targets = re.findall(r"(?m)^make ([\w-]+)", block)
            files = re.findall(r"(?:conf|jobs)/[\w.]+", block)
            assert targets or files
            assert all(f"\n{target}:" in (ROOT / "Makefile").read_text() for target in targets)
            assert all((ROOT / file).exists() for file in files)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_to_headings_find_them(page):
    for link, anchor in re.findall(r"\]\((?!https:)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8")):
        target = page.parent / link if link else page
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
        assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page_id(page) for page in PAGES[1:] if f"]({page_id(page)})" not in readme] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_names_every_flag(name):
    text = reference("commands.md")
    spellings = (spelling for param in COMMANDS[name].params for spelling in (*param.opts, *param.secondary_opts))
    flags = {spelling for spelling in spellings if spelling.startswith("--")}
    assert flags - code_words(row_of(name, text)) == set()
    explained = re.findall(r"(?m)^\|([^|]+)\|", section(text, "Flags"))
    assert flags - code_words(" ".join(explained)) == set()


@pytest.mark.parametrize("table", JOB_KEYS)
def test_the_reference_names_every_job_key(table):
    title = {"": "Top level", "sources": "`[[sources]]`"}.get(table, f"`[{table}]`")
    assert set(JOB_KEYS[table]) - code_words(section(reference("job-file.md"), title)) == set()


@pytest.mark.parametrize("name", lakechase.__all__)
def test_the_reference_names_every_public_name_with_its_arguments(name):
    documented = code_words(row_of(name, reference("python.md")))
    public = getattr(lakechase, name)
    if inspect.isfunction(public) or dataclasses.is_dataclass(public):
        assert set(inspect.signature(public).parameters) - documented == set()


def test_the_architecture_page_lists_the_folders():
    page = (ROOT / "docs/internals/architecture.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"(?m)^\| `([\w/]+)/`", page))
    found = (
        path
        for pattern in ("planner/*", "jobs/*", "planner/chaseplan/*", "jobs/lakechase/*")
        for path in ROOT.glob(pattern)
    )
    assert listed == {
        str(path.relative_to(ROOT))
        for path in found
        if path.is_dir() and path.name.replace("_", "").isalpha() and path.name != "__pycache__"
    }
