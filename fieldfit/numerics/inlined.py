"""Within kernels, `np.empty`, `np.zeros`, `min` and `max` are written out where they are called.

Numba would compile a function of its own for each, and again for each type, rank and caller's
options. The machine code is the same either way.
"""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir, ir_utils, rewrites
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.extending import intrinsic
from numba.np import arrayobj

from fieldfit.numerics.digests import ENROLLED


def _allocator(zeroed: bool) -> Any:
    def allocate(typing: Any, shape: Any, dtype: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind, sizes = arrayobj._parse_empty_args(context, builder, signature, arguments)
            array = arrayobj._empty_nd_impl(context, builder, kind, sizes)
            if zeroed:
                cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
            return array._getvalue()

        number = types.float64 if getattr(dtype, "typing_key", 0) is float else parse_dtype(dtype)
        if number is None or (rank := parse_shape(shape)) is None:
            return None
        return types.Array(number, rank, "C")(shape, dtype), generate

    return intrinsic(allocate)


def _chooser(beats: Any) -> Any:
    def choose(typing: Any, x: Any, y: Any) -> Any:
        kind = typing.unify_types(x, y)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            return builder.select(compare(builder, arguments[::-1]), *arguments[::-1])

        return kind(kind, kind), generate

    return intrinsic(choose)


_ALLOCATORS = {np.empty: _allocator(False), np.zeros: _allocator(True)}
_CHOOSERS = {min: _chooser(operator.lt), max: _chooser(operator.gt)}


@rewrites.register_rewrite("before-inference")
class _Inline(rewrites.Rewrite):
    """Calls with one or two plain arguments. Others, and other packages' code, stay as they are."""

    def match(self, func_ir: Any, block: Any, typemap: Any, calltypes: Any) -> bool:
        if func_ir.func_id.func not in ENROLLED:
            return False
        self.block = block
        calls = [call for call in block.find_exprs("call") if not (call.kws or call.vararg)]
        self.found = {id(call): new for call in calls if (new := _in_place_of(func_ir, call))}
        return bool(self.found)

    def apply(self) -> Any:
        block = self.block
        for statement in list(block.find_insts(ir.Assign)):
            if new := self.found.get(id(call := statement.value)):
                call.func = self._constant(new, statement)
                if len(call.args) == 1:
                    call.args = [*call.args, self._constant(np.float64, statement)]
        return block

    def _constant(self, value: Any, user: Any) -> Any:
        variable = self.block.scope.redefine("$inlined", user.loc)
        place = next(k for k, statement in enumerate(self.block.body) if statement is user)
        self.block.body.insert(
            place, ir.Assign(ir.Global("inlined", value, user.loc), variable, user.loc)
        )
        return variable


def _in_place_of(func_ir: Any, call: Any) -> Any:
    callee = ir_utils.guard(ir_utils.get_definition, func_ir, call.func)
    if isinstance(callee, ir.Global) and callee.value in (min, max) and len(call.args) == 2:
        return _CHOOSERS[callee.value]
    if isinstance(callee, ir.Expr) and callee.op == "getattr":
        owner = ir_utils.guard(ir_utils.get_definition, func_ir, callee.value)
        if isinstance(owner, ir.Global) and owner.value is np:
            return _ALLOCATORS.get(getattr(np, callee.attr))
    return None
