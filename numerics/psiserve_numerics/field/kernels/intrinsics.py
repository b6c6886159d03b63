"""Machine instructions that numba has no words for. They work only inside a kernel."""

import platform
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


def _define(signature: Any, emit: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, _: Any, arguments: list[Any]) -> Any:
        value = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type is types.void else value

    return signature, generate


def _bits_of(_: Any, value: Any) -> Any:
    return _define(types.int64(types.float64), lambda b, x: b.bitcast(x, _WORD))


def _from_bits(_: Any, bits: Any) -> Any:
    return _define(types.float64(types.int64), lambda b, x: b.bitcast(x, ir.DoubleType()))


def _words_at(_: Any, address: Any) -> Any:
    return _define(_WORDS(types.int64), lambda b, x: b.inttoptr(x, _WORD.as_pointer()))


def _stack_words(_: Any) -> Any:
    """The address of room for the arguments of one call."""

    def emit(builder: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once(builder, _WORD, size=MOST_ARGUMENTS), _WORD)

    return _define(types.int64(), emit)


def _call(_: Any, function: Any, words: Any) -> Any:
    """Call a C function of whole numbers and pointers. It ignores the words it does not need."""

    def emit(builder: Any, address: Any, first: Any) -> None:
        arguments = [builder.load(builder.gep(first, [_WORD(n)])) for n in range(MOST_ARGUMENTS)]
        kind = ir.FunctionType(ir.VoidType(), [_WORD] * MOST_ARGUMENTS)
        builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)

    return _define(types.void(types.int64, _WORDS), emit)


def _atomic_load(_: Any, words: Any, index: Any) -> Any:
    return _define(
        types.int64(_WORDS, types.int64), lambda b, p, n: b.load_atomic(b.gep(p, [n]), "acquire", 8)
    )


def _atomic_store(_: Any, words: Any, index: Any, value: Any) -> Any:
    return _define(
        types.void(_WORDS, types.int64, types.int64),
        lambda b, p, n, x: b.store_atomic(x, b.gep(p, [n]), "release", 8),
    )


def _atomic_add(_: Any, words: Any, index: Any, value: Any) -> Any:
    return _define(
        types.void(_WORDS, types.int64, types.int64),
        lambda b, p, n, x: b.atomic_rmw("add", b.gep(p, [n]), x, "acq_rel"),
    )


def _atomic_replace(_: Any, words: Any, index: Any, old: Any, new: Any) -> Any:
    """Says whether the word was still `old`."""
    return _define(
        types.boolean(_WORDS, types.int64, types.int64, types.int64),
        lambda b, p, n, x, y: b.extract_value(b.cmpxchg(b.gep(p, [n]), x, y, "seq_cst"), 1),
    )


def _pause(_: Any) -> Any:
    """Tells the core that this loop only waits."""

    def emit(builder: Any) -> None:
        if platform.machine().lower() in ("x86_64", "amd64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), []
            )

    return _define(types.void(), emit)


bits_of, from_bits = _intrinsic(_bits_of), _intrinsic(_from_bits)
words_at, stack_words, call = _intrinsic(_words_at), _intrinsic(_stack_words), _intrinsic(_call)
atomic_load, atomic_store = _intrinsic(_atomic_load), _intrinsic(_atomic_store)
atomic_add, atomic_replace = _intrinsic(_atomic_add), _intrinsic(_atomic_replace)
pause = _intrinsic(_pause)
