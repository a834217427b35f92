"""Runs a kernel as plain Python, a hundred times slower than compiled, and with the same results.

The kernel's source is rewritten to use ``values`` and ``arithmetic``. Results differ, in their last bits,
only where it has ``fastmath``, computes in float32 or reduces a whole array. Integers don't wrap at 64 bits.
"""

import ast
import builtins
import copy
import linecache
import math
import threading
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher, OmittedArg

from rampwatch.core.kernels import arithmetic
from rampwatch.core.kernels.adoption import Kernel
from rampwatch.core.kernels.values import FIELD, plain, returned

_NO_ERRORS: dict[type, Callable[..., Any]] = {
    ast.Div: arithmetic.divide,
    ast.FloorDiv: arithmetic.floor_divide,
    ast.Mod: arithmetic.remainder,
}
"""For a kernel with ``error_model="numpy"``."""
_GIVE_PLAIN = {abs, bool, float, len, max, min, range, math.isnan, math.isinf, math.isfinite, math.copysign}

_rewritten: dict[Kernel, Callable[..., Any]] = {}
_rewriting = threading.RLock()


class CompiledOnlyError(Exception):
    """The kernel can't run as plain Python."""


@cache
def interpreted(kernel: Kernel) -> Callable[..., Any] | None:
    """A function to call in the kernel's place; None if it can only run compiled."""
    try:
        with _rewriting:
            function = _rewrite(kernel)
    except CompiledOnlyError:
        return None

    def call(*values: Any) -> Any:
        with np.errstate(all="ignore"):
            return returned(function(*(plain(v.value if isinstance(v, OmittedArg) else v) for v in values)))

    return call


@cache
def _definitions(path: str) -> dict[tuple[str, int], ast.FunctionDef]:
    """By name and first line."""
    return {
        (node.name, node.decorator_list[0].lineno): node
        for node in ast.parse("".join(linecache.getlines(path))).body
        if isinstance(node, ast.FunctionDef) and node.decorator_list
    }


def _rewrite(kernel: Kernel) -> Callable[..., Any]:
    if kernel in _rewritten:
        return _rewritten[kernel]
    code = kernel.py_func.__code__
    if not (source := _definitions(code.co_filename).get((code.co_name, code.co_firstlineno))):
        raise CompiledOnlyError
    rewriter = _Rewriter(kernel)
    definition = copy.copy(source)
    definition.body = rewriter.visit(ast.Module(copy.deepcopy(source.body), [])).body
    definition.decorator_list = []
    module = ast.fix_missing_locations(ast.Module([definition], []))
    exec(compile(module, code.co_filename, "exec"), rewriter.scope)
    _rewritten[kernel] = rewriter.scope[code.co_name]
    return _rewritten[kernel]


class _Rewriter(ast.NodeTransformer):
    """Keeps every number a plain one, and swaps functions and operators for their stand-ins."""

    def __init__(self, kernel: Kernel) -> None:
        function = kernel.py_func
        self._kernel, self._locals = kernel, {*function.__code__.co_varnames, *function.__code__.co_cellvars}
        self.scope = {name: plain(value) for name, value in function.__globals__.items()}
        self._operators: dict[type, Callable[..., Any]] = {ast.Pow: arithmetic.power}
        if kernel.targetoptions.get("error_model") == "numpy":
            self._operators |= _NO_ERRORS

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.slice, ast.Constant) and isinstance(node.slice.value, str):
            return ast.copy_location(ast.Attribute(node.value, FIELD + node.slice.value, node.ctx), node)
        return self._call(plain, node) if isinstance(node.ctx, ast.Load) else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        value = self._global(node)
        if value is not None and plain(value) is value:
            return node
        return self._call(plain, self.generic_visit(node))  # type: ignore[arg-type]

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        stand_in = self._operators.get(type(node.op))
        return self._call(stand_in, node.left, node.right) if stand_in else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return self._call(arithmetic.invert, node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        # A name may stand for an array, which must be changed in place.
        if isinstance(node.target, ast.Name) and type(node.op) not in self._operators:
            return self.generic_visit(node)
        before = ast.parse(ast.unparse(node.target), mode="eval").body
        after = self.visit(ast.BinOp(before, node.op, node.value))
        if isinstance(node.target, ast.Name):
            after = self._call(_in_place, before, after)
        return ast.copy_location(ast.Assign([self.visit(node.target)], after), node)

    def visit_For(self, node: ast.For) -> ast.For:
        is_range = isinstance(node.iter, ast.Call) and self._global(node.iter.func) is range
        self.generic_visit(node)
        node.body[:0] = [] if is_range else self._made_plain(node.target)
        return node

    def visit_Assign(self, node: ast.Assign) -> list[ast.stmt]:
        unpacked = [target for target in node.targets if isinstance(target, ast.Tuple)]
        unpacked = [] if isinstance(node.value, ast.Tuple) else unpacked
        self.generic_visit(node)
        return [node, *(line for target in unpacked for line in self._made_plain(target))]

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = self._global(node.func)
        self.generic_visit(node)
        if function is self._kernel:
            node.func = ast.Name(function.py_func.__name__, ast.Load())
        elif isinstance(function, Dispatcher):
            node.func = self._name(_rewrite(function))
        elif isinstance(function, numba.extending._Intrinsic):
            raise CompiledOnlyError
        elif function in arithmetic.FUNCTIONS:
            node.func = self._name(arithmetic.FUNCTIONS[function])
        elif function not in _GIVE_PLAIN:
            return self._call(plain, node)
        return node

    def _global(self, node: ast.expr) -> Any:
        """What a name, or a module's attribute, stands for; None if that is not known until the call."""
        if isinstance(node, ast.Name) and node.id not in self._locals:
            return self.scope.get(node.id, getattr(builtins, node.id, None))
        if isinstance(node, ast.Attribute) and isinstance(module := self._global(node.value), ModuleType):
            return getattr(module, node.attr)
        return None

    def _made_plain(self, target: ast.expr) -> list[ast.stmt]:
        names = [n.id for n in ast.walk(target) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
        return [
            ast.Assign([ast.Name(name, ast.Store())], self._call(plain, ast.Name(name, ast.Load())))
            for name in names
        ]

    def _name(self, function: Callable[..., Any]) -> ast.Name:
        self.scope[name := f"_stand_in_{id(function)}"] = function
        return ast.Name(name, ast.Load())

    def _call(self, function: Callable[..., Any], *arguments: ast.expr) -> ast.Call:
        return ast.Call(self._name(function), list(arguments), [])


def _in_place(before: Any, after: Any) -> Any:
    if not isinstance(before, np.ndarray):
        return after
    before[...] = after
    return before
