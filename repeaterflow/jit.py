"""Compiles hot loops with numba, cached on disk so that only the first run pays.

Four things here are not public in numba. What each buys was measured with numba 0.68:

- `_index_key`: right answers. `cache=True` dates a kernel by its own file, and would run stale helpers after an update.
- `load_overload`: 0.15 s of every run, which is a seventh of a small one.
- `_nrt`: an eighth of the tree search's time, and the freedom to leave numba's runtime unloaded.
- `get_call_template`: a quarter of the first run's compiling.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.types.misc import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without numba's reference counting.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def _parts(value: Any, code: CodeType, scope: dict[str, Any]) -> Iterator[str]:
    """What a value that `code` refers to adds to its machine code."""
    if isinstance(value, CodeType):
        yield value.co_code.hex() + repr(value.co_names)
        for used in (*value.co_consts, *(scope[name] for name in value.co_names if name in scope)):
            yield from _parts(used, value, scope)
    elif hasattr(value, "py_func"):
        yield fingerprint(value.py_func)
    elif isinstance(value, ModuleType):
        for name in code.co_names if value.__name__.startswith(f"{__package__}.") else ():
            if name in vars(value) and not isinstance(vars(value)[name], ModuleType):
                yield from _parts(vars(value)[name], code, scope)
    elif isinstance(value, int | float | str | tuple):
        yield repr(value)
    elif hasattr(value, "tobytes"):
        yield value.tobytes().hex()
    else:
        yield repr(getattr(value, "_fields", ""))


@cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Of its code, and of every helper and constant that it reaches, in whichever file."""
    parts = _parts(function.__code__, function.__code__, function.__globals__)
    # numba tells named tuples by their class and types, so it would miss two fields that changed places.
    fields = [kind._fields for kind in function.__annotations__.values() if hasattr(kind, "_fields")]
    return hashlib.sha256(repr([OPTIONS, function.__defaults__, *parts, *fields]).encode()).hexdigest()


class _Unrefreshed:
    """A numba target that skips loading the compiler's registries."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def refresh(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)


class _KernelCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), fingerprint(self._py_func)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would ready its whole compiler before it looks in the cache. A compilation does that itself."""
        with suppress(OSError):
            return super().load_overload(sig, _Unrefreshed(target_context))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next run its time
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """A loop that Python calls. Keep to scalars and arrays passed in: numpy calls inside are slow to compile."""
    compiled = numba.njit(**OPTIONS)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # no folder can be written to, so every run compiles
            compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A function that only kernels call; it needs no Python wrapper, which halves its compile time."""
    compiled = numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)
    if compiled is not function:
        # numba would otherwise compile it once more for every constant that it is called with.
        template_for = compiled.get_call_template
        compiled.get_call_template = lambda args, keywords: template_for(tuple(map(unliteral, args)), keywords)
    return cast(Function, compiled)


@kernel
def _nothing() -> None:
    pass


def has_cache() -> bool:
    """Whether compiled kernels can be kept for the next run."""
    return isinstance(getattr(_nothing, "_cache", None), _KernelCache)
