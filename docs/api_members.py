"""The members of classes, read from their source with the docstring of each."""

import ast
import inspect
import textwrap
from itertools import pairwise, zip_longest

from asrsd import plugin

_FIRST = ["StoragePolicy", "Store", "Offer", "Idle", "Relocation", "RoutingPolicy", "Work", "Plan", "Leg"]


def classes():
    """Each class with its heading. What both kinds of policy share comes first."""
    yield "Every policy", plugin.StoragePolicy.__base__
    for name in dict.fromkeys([*_FIRST, *plugin.__all__]):
        kind = getattr(plugin, name)
        if inspect.isclass(kind) and kind.__module__.startswith("asrsd"):
            yield name, kind


def attribute_docs(kind):
    """The docstring that follows each attribute, in a class and its bases."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("asrsd"):
            for node, after in pairwise(_body(base)):
                if isinstance(node, ast.Assign | ast.AnnAssign) and isinstance(after, ast.Expr):
                    found[_target(node)] = after.value.value
    return found


def _body(kind):
    return ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body


def _target(node):
    return ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)


def members(kind):
    """The declaration and the meaning of each public member that the class itself defines."""
    body = _body(kind)
    for name, declaration, meaning in _declared(body):
        if not name.startswith("_") and name != "model_config":
            yield f"`{declaration}`", meaning


def _declared(body, prefix=""):
    for node, after in zip_longest(body, body[1:]):
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            yield from _declared(node.body, "self.")
        elif isinstance(node, ast.FunctionDef):
            yield node.name, _signature(node), ast.get_docstring(node)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            name = _target(node).removeprefix(prefix)
            text = f"{name}: {ast.unparse(node.annotation)}" if isinstance(node, ast.AnnAssign) else name
            if not prefix and isinstance(node, ast.AnnAssign) and node.value:
                text += f" = {ast.unparse(node.value)}"
            is_documented = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            yield name, text, after.value.value if is_documented else ""


def _signature(function):
    gives = ast.unparse(function.returns)
    if any("property" in ast.unparse(decorator) for decorator in function.decorator_list):
        return f"{function.name}: {gives}"
    function.args.args.pop(0)
    return f"{function.name}({ast.unparse(function.args)}) -> {gives}"
