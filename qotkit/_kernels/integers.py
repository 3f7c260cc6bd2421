"""Lets the kernels read narrower integers wherever they ask for 64 bits.

Before NumPy 2, `np.arange`, `np.cumsum` and their like give 32 bits on Windows, and a memoryview
converts nothing. So the conversion is made here, for every argument that a compiled signature
declares as an array of `const int64_t`. Constructors have no such signature, and stay strict.
"""

import functools
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np


def _is_narrow(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "i" and value.itemsize < 8


def _widening(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """The kernel itself if it reads no 64-bit integers."""
    signature = (kernel.__doc__ or "").partition("\n")[0]
    wide = re.findall(r"const int64_t\[[^]]*\] (\w+)", signature)
    if not wide:
        return kernel
    names = kernel.__code__.co_varnames

    @functools.wraps(kernel)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return kernel(*args, **kwargs)
        except ValueError:
            # With a narrow argument, this came before any work. Calls that fit pay for no check.
            given = dict(zip(names, args, strict=False)) | kwargs
            narrow = [name for name in wide if _is_narrow(given.get(name))]
            if not narrow:
                raise
        given |= {name: given[name].astype(np.int64, "C") for name in narrow}
        placed = [given.pop(name) for name in names[: len(args)]]
        return kernel(*placed, **given)

    return call


def accept_narrow_integers(module: ModuleType) -> None:
    """Replace the functions and classes of a compiled module that need it."""
    for name, member in list(vars(module).items()):
        if getattr(member, "__module__", None) != module.__name__:
            continue
        if not isinstance(member, type):
            setattr(module, name, _widening(member))
            continue
        methods = {key: value for key, value in vars(member).items() if hasattr(value, "__code__")}
        changed = {key: new for key, old in methods.items() if (new := _widening(old)) is not old}
        if changed:  # a compiled class cannot be altered
            setattr(module, name, type(name, (member,), changed | {"__module__": module.__name__}))
