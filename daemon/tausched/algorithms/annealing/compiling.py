"""The one door to numba. Importing it takes a third of a second, and a first call compiles for seconds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from tausched.algorithms.budget import Budget, OutOfBudgetError

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SECONDS_TO_COMPILE = 8.0  # about twice what it takes on an idle server
# Kernels allocate nothing, so they can do without numba's reference counts, which slow every call.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: _Function) -> _Function:
    """For a function that only kernels call. Keep it in their file: the cache watches no other."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(_Function, numba.njit(**_OPTIONS)(function))


@contextmanager
def compiling_within(budget: Budget) -> Iterator[None]:
    """Compiling cannot be interrupted. So if time is short, kernels must come from the cache."""
    if budget.remaining >= _SECONDS_TO_COMPILE:
        yield
    else:
        with event.install_listener("numba:compile", _Refusal()):
            yield


class _Refusal(event.Listener):
    def on_start(self, event: object) -> None:
        raise OutOfBudgetError("there is no time to compile the search")

    def on_end(self, event: object) -> None:
        pass
