"""Machine instructions that numba has no words for. They work only inside a kernel."""

import platform
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils

# The most arguments of a function that `call` calls.
MOST_ARGUMENTS = 10

_intrinsic: Any = numba.extending.intrinsic
_WORD = ir.IntType(64)
_WORDS = types.CPointer(types.int64)


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Decorates a function that emits it. Kernels call that without its first argument."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: list[Any]) -> Any:
            value = emit(builder, *arguments)
            return context.get_dummy_value() if signature.return_type is types.void else value

        # numba reads the name and the parameters, which `wraps` takes from `emit`.
        return _intrinsic(wraps(emit)(lambda *_: (signature, generate)))

    return define


@_instruction(types.int64(types.float64))
def bits_of(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _WORD)


@_instruction(types.float64(types.int64))
def from_bits(builder: Any, bits: Any) -> Any:
    return builder.bitcast(bits, ir.DoubleType())


@_instruction(_WORDS(types.int64))
def words_at(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, _WORD.as_pointer())


@_instruction(types.int64())
def stack_words(builder: Any) -> Any:
    """The address of room for the arguments of one call."""
    return builder.ptrtoint(cgutils.alloca_once(builder, _WORD, size=MOST_ARGUMENTS), _WORD)


@_instruction(types.void(types.int64, _WORDS))
def call(builder: Any, function: Any, words: Any) -> None:
    """Call a C function of whole numbers and pointers. It ignores the words it does not need."""
    arguments = [builder.load(builder.gep(words, [_WORD(n)])) for n in range(MOST_ARGUMENTS)]
    kind = ir.FunctionType(ir.VoidType(), [_WORD] * MOST_ARGUMENTS)
    builder.call(builder.inttoptr(function, kind.as_pointer()), arguments)


@_instruction(types.int64(_WORDS, types.int64))
def atomic_load(builder: Any, words: Any, index: Any) -> Any:
    return builder.load_atomic(builder.gep(words, [index]), "acquire", 8)


@_instruction(types.void(_WORDS, types.int64, types.int64))
def atomic_store(builder: Any, words: Any, index: Any, value: Any) -> None:
    builder.store_atomic(value, builder.gep(words, [index]), "release", 8)


@_instruction(types.void(_WORDS, types.int64, types.int64))
def atomic_add(builder: Any, words: Any, index: Any, value: Any) -> None:
    builder.atomic_rmw("add", builder.gep(words, [index]), value, "acq_rel")


@_instruction(types.boolean(_WORDS, types.int64, types.int64, types.int64))
def atomic_replace(builder: Any, words: Any, index: Any, old: Any, new: Any) -> Any:
    """Says whether the word was still `old`."""
    outcome = builder.cmpxchg(builder.gep(words, [index]), old, new, "seq_cst")
    return builder.extract_value(outcome, 1)


@_instruction(types.void())
def pause(builder: Any) -> None:
    """Tells the core that this loop only waits."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        kind, name = ir.FunctionType(ir.VoidType(), []), "llvm.x86.sse2.pause"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])
