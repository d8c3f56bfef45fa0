"""Turn a kernel into LLVM IR without the bookkeeping that general Python needs.

Kernels count no references and raise nothing, so most of what Numba emits for a variable, a loop or
a call is work for LLVM to throw away. Writing and discarding it was half of a cold start.
"""

import operator
from collections import Counter
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, ir, types
from numba.core.compiler_machinery import register_pass
from numba.core.errors import LoweringError, NumbaError
from numba.core.lowering import Lower
from numba.core.typed_passes import BaseNativeLowering

from ..arrays import WORD

_RANGE, _RANGE_ITERATOR = types.range_state64_type, types.range_iter64_type


class _Builder(llvm.IRBuilder):
    def extract_value(self, aggregate: Any, index: Any, name: str = "") -> Any:
        """Hand back a part that was just put in, without an instruction."""
        while isinstance(aggregate, llvm.InsertValue) and isinstance(index, int):
            if aggregate.indices == [index]:
                return aggregate.value
            if aggregate.indices[0] == index:
                break
            aggregate = aggregate.aggregate
        return super().extract_value(aggregate, index, name)


class _KernelLower(Lower):
    """Holds a variable that is assigned once as a value, and gives the others a stack slot."""

    def init(self) -> None:
        targets = Counter(
            statement.target.name
            for block in self.blocks.values()
            for statement in block.find_insts(ir.Assign)
        )
        self._once = {name for name, count in targets.items() if count == 1}
        self._values: dict[str, Any] = {}
        self._results: dict[Any, Any] = {}

    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.builder = _Builder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def lower_function_body(self) -> Any:
        for label in self.blocks:
            self.blkmap[label] = self.function.append_basic_block(f"B{label}")
        self.pre_lower()
        entry = self.builder.basic_block
        for label in self._definitions_first():
            self.builder.position_at_end(self.blkmap[label])
            for statement in self.blocks[label].body:
                self._lower_statement(statement)
        for block in self.blkmap.values():
            if not block.instructions:
                llvm.IRBuilder(block).unreachable()
        self.post_lower()
        return entry

    def _definitions_first(self) -> list[int]:
        """Put each block after one that leads to it, and so after all that it must follow."""
        order = [self.firstblk]
        for label in order:
            for target in self.blocks[label].terminator.get_targets():
                if target not in order:
                    order.append(target)
        return order

    def _lower_statement(self, statement: Any) -> None:
        self.loc = statement.loc
        try:
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)
        except (NumbaError, NotImplementedError) as error:
            raise LoweringError(f"{error}, in {statement}", loc=self.loc) from error

    def getvar(self, name: str) -> Any:
        if name not in self.varmap:
            kind = self.context.get_value_type(self.typeof(name))
            self.varmap[name] = self._slot(kind)
        return self.varmap[name]

    def _slot(self, kind: Any) -> Any:
        with self.builder.goto_entry_block():
            return self.builder.alloca(kind)

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._once else self.builder.load(self.getvar(name))

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._once:
            self._values[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_binop(self, result: Any, expression: Any, function: Any) -> Any:
        if function in (operator.pow, operator.ipow):  # the only ones that gain from a constant
            return super().lower_binop(result, expression, function)
        context, signature = self.context, self.fndesc.calltypes[expression]
        operands = map(self._cast_var, (expression.lhs, expression.rhs), signature.args)
        function = context.typing_context.resolve_value_type(function)
        typed = function.get_call_type(context.typing_context, signature.args, {})
        value = context.get_function(function, typed)(self.builder, tuple(operands))
        return context.cast(self.builder, value, signature.return_type, result)

    def _lower_call_normal(self, function: Any, expression: Any, signature: Any) -> Any:
        plain_range = signature.return_type == _RANGE and function.typing_key is range
        quiet = isinstance(function, types.Dispatcher) and not self.context.enable_boundscheck
        if not (plain_range or quiet):
            return super()._lower_call_normal(function, expression, signature)
        values = self.fold_call_args(
            function, signature, expression.args, expression.vararg, expression.kws
        )
        if quiet:
            return self._call(function.dispatcher.overloads[signature.args], values)
        ends = [WORD(0), *values] if len(values) == 1 else values
        return self._pack(_RANGE, [*ends, WORD(1)][:3])

    def _call(self, compiled: Any, values: list[Any]) -> Any:
        """Call another kernel, which has no error to report."""
        context, builder, description = self.context, self.builder, compiled.fndesc
        context.add_linking_libs([compiled.library])
        callee = context.declare_function(self.module, description)
        kind = callee.args[0].type.pointee
        if kind not in self._results:
            self._results[kind] = self._slot(kind)
        arguments = context.get_arg_packer(description.argtypes).as_arguments(builder, values)
        builder.call(callee, [self._results[kind], self.function.args[1], *arguments])
        if description.restype == types.void:
            return None
        value = builder.load(self._results[kind])
        return context.get_returned_value(builder, description.restype, value)

    def _pack(self, kind: Any, parts: list[Any]) -> Any:
        value = self.context.get_value_type(kind)(llvm.Undefined)
        for place, part in enumerate(parts):
            value = self.builder.insert_value(value, part, place)
        return value

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op in ("getiter", "iternext", "pair_first", "pair_second"):
            kind, builder = self.typeof(expression.value.name), self.builder
            if isinstance(kind, types.Pair):
                place = int(expression.op == "pair_second")
                return builder.extract_value(self.loadvar(expression.value.name), place)
            if kind in (_RANGE, _RANGE_ITERATOR):
                whole = self.loadvar(expression.value.name)
                parts = [builder.extract_value(whole, place) for place in range(3)]
                step = self._start_range if kind == _RANGE else self._advance_range
                return self._pack(result, step(*parts))
        return super().lower_expr(result, expression)

    def _start_range(self, start: Any, stop: Any, step: Any) -> list[Any]:
        counter = self._slot(WORD)
        self.builder.store(start, counter)
        return [counter, stop, step]

    def _advance_range(self, counter: Any, stop: Any, step: Any) -> list[Any]:
        builder = self.builder
        value = builder.load(counter)
        builder.store(builder.add(value, step, flags=["nsw"]), counter)
        if isinstance(step, llvm.Constant):
            return [value, builder.icmp_signed("<" if step.constant > 0 else ">", value, stop)]
        below, above = (builder.icmp_signed(side, value, stop) for side in "<>")
        return [value, builder.select(cgutils.is_neg_int(builder, step), above, below)]


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(BaseNativeLowering):
    """Stands in for Numba's `NativeLowering`."""

    _name = "fastoda_lowering"
    lowering_class = _KernelLower
