"""The range coder, behind one interface for both directions.

Each method takes the values to write and returns the values in the stream. A reader uses only the
length of what it is given. So one function describes a piece of the format, and the two directions
cannot drift apart.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

from qpass_cli.arrays import Array, Float64, Int32
from qpass_cli.codec.container.fields import damaged

TOTAL_FREQUENCY = 1 << 24

_RAW_BITS = 16
_END_MARK = 0x5150


@cache
def _arithmetic() -> ModuleType:
    try:
        return import_module("qpass_cli.codec.entropy.range_constriction")
    except ImportError:
        return import_module("qpass_cli.codec.entropy.range_kernels")


class Coder(ABC):
    writes = False

    @abstractmethod
    def symbols(self, values: Array, weights: Float64) -> Int32:
        """Code symbols whose frequencies are `weights + 1`. The weights are whole numbers held in float64.

        The frequencies add up to TOTAL_FREQUENCY, so the coder has nothing to rescale or round.
        """

    @abstractmethod
    def _uniform(self, values: Array, widths: Int32) -> Int32: ...

    def bits(self, values: Array, widths: Array) -> Int32:
        """Code numbers of the given widths in bits, uncompressed: all low 16 bits first, then the rest."""
        result = np.zeros(len(values), np.int32)
        for shift in range(0, int(widths.max(initial=0)), _RAW_BITS):
            places = (widths > shift).nonzero()[0]
            part = np.minimum(widths[places] - shift, _RAW_BITS).astype(np.int32, copy=False)
            result[places] |= self._uniform((values[places] >> shift) & ((1 << part) - 1), part) << shift
        return result

    def number(self, value: int, width: int) -> int:
        """Code one number of 1 to 16 bits."""
        return int(self._uniform(np.array([value]), np.array([width], np.int32))[0])


class Writer(Coder):
    writes = True

    def __init__(self) -> None:
        self._encoder = _arithmetic().Encoder()

    def symbols(self, values: Array, weights: Float64) -> Int32:
        self._encoder.categorical(values := values.astype(np.int32, copy=False), weights)
        return values

    def _uniform(self, values: Array, widths: Int32) -> Int32:
        self._encoder.uniform(values := values.astype(np.int32, copy=False), widths)
        return values

    def finish(self) -> bytes:
        self.number(_END_MARK, _RAW_BITS)
        return bytes(self._encoder.words().astype(">u4").tobytes())


class Reader(Coder):
    def __init__(self, data: bytes) -> None:
        if not data or len(data) % 4:
            raise damaged("a coded stream is cut short")
        self._decoder = _arithmetic().Decoder(np.frombuffer(data, ">u4"))

    def symbols(self, values: Array, weights: Float64) -> Int32:
        return self._decoder.categorical(len(values), weights)

    def _uniform(self, values: Array, widths: Int32) -> Int32:
        return self._decoder.uniform(widths)

    def finish(self) -> None:
        if self.number(0, _RAW_BITS) != _END_MARK:
            raise damaged("a coded stream does not end where it should")
