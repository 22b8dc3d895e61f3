"""Each constant of `recover` has one home and is used, and those to be fitted can be."""

import ast
import inspect
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from switches import MODULES
from tune import fitted

TREES = [
    ast.parse(inspect.getsource(m)) for m in MODULES if "__init__" not in m.__file__
]


def names(nodes, use):
    return [
        name.id
        for node in nodes
        for name in ast.walk(node)
        if isinstance(name, ast.Name)
        and isinstance(name.ctx, use)
        and name.id.isupper()
    ]


def test_each_has_one_home_and_is_used():
    homes = Counter(names(TREES, ast.Store))
    assert [name for name, count in homes.items() if count > 1] == []
    members = {getattr(n, "attr", "") for tree in TREES for n in ast.walk(tree)}
    assert set(homes) - set(names(TREES, ast.Load)) - members == set()


def test_no_fitted_value_is_frozen_in_a_kernel_a_default_or_another_constant():
    frozen = [n for tree in TREES for n in tree.body if isinstance(n, ast.Assign)]
    for node in (n for tree in TREES for n in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef):
            marks = "".join(map(ast.unparse, node.decorator_list))
            frozen += [node if "kernel" in marks or "inlined" in marks else node.args]
    assert len(fitted()) > 20 and not set(names(frozen, ast.Load)) & set(fitted())
