"""The one place for numba's options, and for the disk cache of compiled code."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from threading import RLock
from types import ModuleType
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.caching import FunctionCache, NullCache
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from ..model.storage import atomic, cache_folder

_lock = RLock()
_options: dict[str, Any] = {"error_model": "numpy"}


@cache
def source_digest() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return sha256(sources).hexdigest()[:16]


def _folder() -> Path:
    """numba does not notice a change in a callee's file, so the folder is named for all of them."""
    return cache_folder() / f"kernels-{source_digest()}"


class _ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # damaged: compile again, and start a new index
            with suppress(OSError):
                self.flush()

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _cache_for(function: Callable) -> Any:
    settings: Any = config
    with _lock:
        usual, settings.CACHE_DIR = settings.CACHE_DIR, str(_folder())
        try:
            return _ForgivingCache(function)
        except (RuntimeError, OSError):  # nowhere to write
            return NullCache()
        finally:
            settings.CACHE_DIR = usual


def compiled(function: Callable) -> Any:
    """Cached, and free of the GIL. It cannot allocate, which spares it reference counting."""
    njit: Any = numba.njit
    dispatcher = njit(nogil=True, _nrt=False, no_cfunc_wrapper=True, **_options)(function)
    dispatcher._cache = _cache_for(function)
    return dispatcher


def internal(function: Callable, inline: bool = False) -> Any:
    """For compiled code to call. Without wrappers for Python and C it compiles sooner."""
    njit: Any = numba.njit
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inline}
    return njit(_nrt=False, **bare, **_options)(function)


def helper(function: Callable) -> Any:
    return internal(function, inline=True)


def generated(source: str) -> ModuleType:
    """Generated source as a module. It goes to disk only because numba's cache needs a file."""
    with _lock:
        name = f"doipeliti_kernel_{sha256(source.encode()).hexdigest()[:24]}"
        if name not in sys.modules:
            path, module = _folder() / f"{name}.py", ModuleType(name)
            with suppress(OSError):
                if not path.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with atomic(path, replace=False) as draft:
                        draft.write_text(source)
            exec(compile(source, path, "exec"), module.__dict__)
            sys.modules[name] = module
        return sys.modules[name]


@cache
def address_of(source: str, dtypes: tuple[Any, ...]) -> int:
    """The machine code of `kernel` in generated source, which takes one pointer for each dtype."""
    with _lock:
        module: Any = generated(source)
        if not hasattr(module, "native"):
            pointers = tuple(types.CPointer(numba.from_dtype(dtype)) for dtype in dtypes)
            options = {"_nrt": False, **_options}
            module.native = cast(Any, CFunc)(module.kernel, (pointers, types.void), {}, options)
            module.native._cache = _cache_for(module.kernel)
            module.native.compile()
        return module.native.address


def _call(_: Any, address: Any, arrays: Any) -> Any:
    """call(address, arrays): run such code on a tuple of arrays.

    So the driver is compiled once, and only the short inner loop once for each network.
    """

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        members = zip(arrays, cgutils.unpack_tuple(builder, values[1]), strict=True)
        pointers = [
            context.make_array(kind)(context, builder, value).data for kind, value in members
        ]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(address, arrays), build


def _prefetch(_: Any, pointer: Any, index: Any) -> Any:
    """prefetch(pointer, index): ask for an element that will soon be written."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        place, word = (
            builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, word(1), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(pointer, index), build


def _mask(_: Any, condition: Any) -> Any:
    """mask(condition): −1 or 0, hidden from LLVM, which would turn its uses back into branches."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word = ir.IntType(64)
        return builder.asm(
            ir.FunctionType(word, [word]), "", "=r,0", [builder.sext(values[0], word)], False
        )

    return types.int64(condition), build


call: Any = intrinsic(_call)
prefetch: Any = intrinsic(_prefetch)
mask: Any = intrinsic(_mask)
