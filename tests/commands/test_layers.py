"""Imports run down the folders of lakechase, and never in a circle."""

import ast

import networkx as nx

from support import ROOT

# Each may import only those before it.
FOLDERS = [
    "filesystem", "engines", "relations", "store", "sources", "execution", "loading", "diagnostics", "disjunction",
    "answers", "chase", "exports", "provenance", "html_report", "api", "cli",
]  # fmt: skip


def imports():
    """With those inside functions, and those that only type checkers follow."""
    files = {}
    for root, package in ((ROOT / "planner", "chaseplan"), (ROOT / "jobs", "lakechase")):
        for file in (root / package).rglob("*.py"):
            files[".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")] = file
    graph = nx.DiGraph()
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module in files:
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                graph.add_edges_from((module, name if name in files else node.module) for name in named)
    return graph


def test_no_import_runs_up_or_in_a_circle():
    graph = imports()
    assert [circle for circle in nx.strongly_connected_components(graph) if len(circle) > 1] == []
    height = {f"lakechase.{folder}": number for number, folder in enumerate(FOLDERS)}

    def height_of(module):
        folder = ".".join(module.split(".")[:2])
        return -1 if module.startswith("chaseplan") else height.get(folder, len(FOLDERS))

    assert [(one, other) for one, other in graph.edges if height_of(one) < height_of(other)] == []
