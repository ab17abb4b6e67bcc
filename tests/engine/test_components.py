import random
from itertools import pairwise
from unittest.mock import patch

import networkx as nx
import pyarrow as pa
import pytest

from lakechase.engines.executor_choice import executor_choice
from lakechase.execution.steps import components
from lakechase.filesystem.folder import Folder
from lakechase.store.version_tables import VersionTables

pytestmark = pytest.mark.quick_cases(3, frames=1)


def check(spark, folder, edges):
    """Compare with networkx, and return how many tables the rounds wrote."""
    store = VersionTables(lambda: spark, executor_choice(None), Folder(folder), "v").for_work(len(edges))
    given = store.from_arrow(pa.table({"a": [a for a, _ in edges], "b": [b for _, b in edges]}))
    with patch.object(store, "materialise", wraps=store.materialise) as materialise:
        found = components.winners(store, given, len(edges))
    groups = nx.connected_components(nx.Graph(edges))
    expected = [(node, top) for group in groups for top in [max(group)] for node in group if node != top]
    assert sorted(zip(*found.to_arrow().to_pydict().values(), strict=True)) == sorted(expected)
    return materialise.call_count


def random_edges(seed, nodes):
    chance = random.Random(seed)
    return [tuple(chance.sample(range(-nodes, 5), 2)) for _ in range(chance.randint(nodes // 3, nodes))]


@pytest.mark.parametrize("bound", [0, 20, 10**6])
@pytest.mark.parametrize("seed", range(4))
def test_random_graphs(spark, tmp_path, monkeypatch, seed, bound):
    monkeypatch.setattr(components, "DRIVER_EDGES", bound)
    assert bool(check(spark, tmp_path, random_edges(seed, 300))) == (bound < 100)


@pytest.mark.slow
def test_a_long_chain_takes_logarithmically_many_distributed_rounds(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(components, "DRIVER_EDGES", 0)
    assert 3 < check(spark, tmp_path, [(-i, -i - 1) for i in range(100_000)]) <= 3 * 30


@pytest.mark.slow
def test_a_long_chain_on_the_driver(spark, tmp_path):
    nodes = random.Random(0).sample(range(10**9), 100_001)
    assert check(spark, tmp_path, list(pairwise(nodes))) == 0


@pytest.mark.slow
def test_on_apache_spark(apache, tmp_path, monkeypatch):
    monkeypatch.setattr(components, "DRIVER_EDGES", 12)
    assert check(apache, tmp_path, random_edges(1, 80))
