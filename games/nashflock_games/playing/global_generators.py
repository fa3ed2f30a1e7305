"""NumPy's and Python's global random generators, behind one interface."""

import ctypes
import random
from abc import ABC, abstractmethod
from typing import Any

import numpy as np


def _memory(instance: object, kind: type) -> Any:
    """A view of the fields of an object written in C. Asking a generator for its state would take 100 times longer."""
    header = object.__basicsize__
    return (ctypes.c_char * (kind.__basicsize__ - header)).from_address(id(instance) + header)


class GlobalGenerator(ABC):
    def __init__(self) -> None:
        self._saved: tuple[object, Any] = (None, None)

    def saved(self) -> tuple[object, Any]:
        """The present fingerprint, and the state for `restore`."""
        saved = self._saved
        if saved[0] != (fingerprint := self.fingerprint()):
            saved = self._saved = fingerprint, self._state()
        return saved

    @abstractmethod
    def fingerprint(self) -> object:
        """Changes with every draw."""

    @abstractmethod
    def seed(self, seed: int) -> None: ...

    @abstractmethod
    def restore(self, state: Any) -> None: ...

    @abstractmethod
    def _state(self) -> Any: ...


class _NumPyGenerator(GlobalGenerator):
    def __init__(self) -> None:
        super().__init__()
        # It holds the spare normal number, which is drawn without moving the bit generator.
        self._sampler = _memory(np.random.mtrand._rand, np.random.RandomState)
        self._bits: tuple[object, Any] = (None, None)

    def fingerprint(self) -> object:
        viewed = self._bits
        if viewed[0] is not (bits := np.random.get_bit_generator()):  # type: ignore[attr-defined]
            viewed = self._bits = bits, _memory(bits, type(bits))
        return self._sampler.raw, viewed[1].raw

    def seed(self, seed: int) -> None:
        np.random.seed(seed)

    def restore(self, state: Any) -> None:
        np.random.set_state(state)

    def _state(self) -> Any:
        state: Any = np.random.get_state(legacy=False)
        if state["bit_generator"] == "MT19937":
            # NumPy reads a list back several times faster than its own array.
            state["state"]["key"] = state["state"]["key"].tolist()
        return state


class _PythonGenerator(GlobalGenerator):
    def __init__(self) -> None:
        super().__init__()
        self._instance = vars(random)["_inst"]
        self._twister = _memory(self._instance, random.Random.__mro__[1])

    def fingerprint(self) -> object:
        return self._instance.gauss_next, self._twister.raw

    def seed(self, seed: int) -> None:
        random.seed(seed)

    def restore(self, state: Any) -> None:
        random.setstate(state)

    def _state(self) -> Any:
        return random.getstate()


NUMPY, PYTHON = GENERATORS = (_NumPyGenerator(), _PythonGenerator())
