"""Parsing the header of a JPEG XL codestream, for the facts that imagecodecs does not report."""

from __future__ import annotations

from typing import NamedTuple

from qpass_cli.imaging import colour

ALPHA, _SPOT, _MOSAIC = 0, 2, 5  # Kinds of extra channel.
_GREY, _XYB, _CUSTOM = 1, 2, 2
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_WHITES = {1: colour.D65, 10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
LINEAR_CURVE = 8
_GAMMAS = {LINEAR_CURVE: 1.0, 17: 1 / 2.6}


class Header(NamedTuple):
    width: int
    height: int
    bits: int = 8
    is_animated: bool = False
    extras: tuple[int, ...] = ()
    premultiplied: bool = False
    is_lossy: bool = True
    has_profile: bool = False
    colour_tags: bytes | None = None
    orientation: int = 1
    curve: int | None = None  # The transfer curve's code point, unless it is the default or a gamma.
    curve_end: int = 0  # The position of the bit after that code point.
    is_curve_lost: bool = False  # Whether no colour tag can express this curve with these primaries.


class Bits:
    def __init__(self, data: bytes) -> None:
        self._data, self.place = data, 0

    def take(self, count: int) -> int:
        (start, skipped), self.place = divmod(self.place, 8), self.place + count
        return int.from_bytes(self._data[start : self.place // 8 + 1], "little") >> skipped & (1 << count) - 1

    def number(self, *forms: tuple[int, int]) -> int:
        """Read a number. Its first two bits choose one of the `forms`: an offset, and a count of bits to add to it."""
        offset, count = forms[self.take(2)]
        return offset + self.take(count)

    def choice(self) -> int:
        return self.number((0, 0), (1, 0), (2, 4), (18, 6))

    def depth(self) -> int:
        if not self.take(1):
            return self.number((8, 0), (10, 0), (12, 0), (1, 6))
        bits = self.number((32, 0), (16, 0), (24, 0), (1, 6))
        self.take(4)
        return bits

    def size(self, *, of_preview: bool = False) -> tuple[int, int]:
        def side() -> int:
            if not of_preview:
                return 8 * (self.take(5) + 1) if in_eighths else self.number((1, 9), (1, 13), (1, 18), (1, 30))
            if in_eighths:
                return 8 * self.number((16, 0), (32, 0), (1, 5), (33, 9))
            return self.number((1, 6), (65, 8), (321, 10), (1345, 12))

        in_eighths = self.take(1)
        height, ratio = side(), self.take(3)
        return height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side(), height

    def chromaticities(self, count: int) -> tuple[float, ...]:
        packed = [self.number((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21)) for _ in range(count)]
        return tuple((-(value + 1) if value % 2 else value) / 2e6 for value in packed)


def parse(stream: bytes | memoryview) -> Header:
    bits = Bits(bytes(stream[:4096]))
    bits.take(16)
    size = bits.size()
    if bits.take(1):
        return Header(*size)
    orientation, is_animated = (1 + bits.take(3), _read_extra_fields(bits)) if bits.take(1) else (1, False)
    depth = bits.depth()
    bits.take(1)
    extras = [_read_extra_channel(bits) for _ in range(bits.number((0, 0), (1, 0), (2, 4), (1, 12)))]
    kinds, premultiplied = tuple(kind for kind, _ in extras), any(flag for _, flag in extras)
    header = Header(*size, depth, is_animated, kinds, premultiplied, bool(bits.take(1)), orientation=orientation)
    if bits.take(1):
        return header
    return header._replace(has_profile=True) if bits.take(1) else _with_colour(header, bits)


def _read_extra_fields(bits: Bits) -> bool:
    """Skip the optional fields, and return whether the file is an animation."""
    for of_preview in (False, True):
        if bits.take(1):
            bits.size(of_preview=of_preview)
    if not bits.take(1):
        return False
    bits.number((100, 0), (1001, 0), (1, 10), (1, 30))
    bits.number((1, 0), (1001, 0), (1, 8), (1, 10))
    bits.number((0, 0), (0, 3), (0, 16), (0, 32))
    bits.take(1)
    return True


def _read_extra_channel(bits: Bits) -> tuple[int, bool]:
    """Read an extra channel's header. Return its kind, and whether colour is premultiplied by it."""
    if bits.take(1):
        return ALPHA, False
    kind = bits.choice()
    bits.depth()
    bits.number((0, 0), (3, 0), (4, 0), (1, 3))
    bits.take(8 * bits.number((0, 0), (0, 4), (16, 5), (48, 10)))
    if kind == _SPOT:
        bits.take(64)
    elif kind == _MOSAIC:
        bits.number((1, 0), (0, 2), (3, 4), (19, 8))
    return kind, kind == ALPHA and bool(bits.take(1))


def _with_colour(header: Header, bits: Bits) -> Header:
    space = bits.choice()
    if space == _XYB:
        return header
    white_code = bits.choice()
    white = bits.chromaticities(2) if white_code == _CUSTOM else _WHITES[white_code]
    code = colour.SRGB_PRIMARIES if space == _GREY else bits.choice()
    points = (*white, *(bits.chromaticities(6) if code == _CUSTOM else colour.PRIMARIES[code][2:]))
    named = next((number for number, known in colour.PRIMARIES.items() if known == points), None)
    if bits.take(1):
        gamma = bits.take(24) / 1e7
        # JPEG XL has a name for sRGB's curve, so here 2.2 is meant literally. In gAMA it would be taken for sRGB.
        if named and abs(gamma * 2.2 - 1) < 0.002:
            return header._replace(colour_tags=colour.from_code_points(named, colour.GAMMA_22_CURVE))
        return header._replace(colour_tags=colour.from_chromaticities(points, gamma))
    curve = bits.choice()
    tags = colour.from_code_points(named, curve) if named else colour.from_chromaticities(points, _GAMMAS.get(curve))
    is_lost = not named and curve not in (colour.SRGB_CURVE, *_GAMMAS)
    return header._replace(colour_tags=tags, curve=curve, curve_end=bits.place, is_curve_lost=is_lost)


def with_srgb_curve(stream: bytes) -> bytes:
    """Retag a linear codestream as sRGB. Both code points are written in four bits, so nothing else moves."""
    header = parse(stream)
    if header.curve != LINEAR_CURVE:
        return stream
    size = header.curve_end // 8 + 1
    head = int.from_bytes(stream[:size], "little") + (colour.SRGB_CURVE - LINEAR_CURVE << header.curve_end - 4)
    return head.to_bytes(size, "little") + stream[size:]
