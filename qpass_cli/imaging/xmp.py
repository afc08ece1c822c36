"""Editing an XMP packet. A packet that needs no edit keeps its bytes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

from qpass_cli.imaging.metadata import Text

if TYPE_CHECKING:
    from xml.dom.minidom import Document

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_TIFF, _EXIF = "http://ns.adobe.com/tiff/1.0/", "http://ns.adobe.com/exif/1.0/"
_NOTE, _GOOGLE = "http://ns.adobe.com/xmp/note/", "http://ns.google.com/photos/1.0/"
GAIN_MAP = "http://ns.adobe.com/hdr-gain-map/1.0/"
# The properties that point at other parts of the input file, each as a namespace and the start of a name.
_POINTERS = (
    (GAIN_MAP, ""),
    (_NOTE, "HasExtendedXMP"),
    (_GOOGLE + "container/", ""),
    (_GOOGLE + "camera/", "MotionPhoto"),
    (_GOOGLE + "camera/", "MicroVideo"),
)
_OLD_PIXELS = (("http://ns.adobe.com/xap/1.0/", "Thumbnails"), (_GOOGLE + "image/", ""), (_GOOGLE + "depthmap/", ""))
_DUBLIN_CORE = {"Title": "title", "Description": "description", "Copyright": "rights", "Author": "creator"}


def _number(packet: bytes, namespace: str, usual_prefix: bytes, name: bytes) -> re.Match[bytes] | None:
    """Find a property that is a whole number, written as an attribute or as an element."""
    prefixes = re.findall(rb"xmlns:([\w.-]+)\s*=\s*[\"']" + re.escape(namespace.encode()), packet) or [usual_prefix]
    return re.search(rb"[\s<](?:%b):%b\s*(?:=\s*[\"']|>)\s*(\d{1,9})" % (b"|".join(prefixes), name), packet)


def _with_number(packet: bytes, namespace: str, usual_prefix: bytes, name: bytes, value: int) -> bytes:
    found = _number(packet, namespace, usual_prefix, name)
    return packet[: found.start(1)] + b"%d" % value + packet[found.end(1) :] if found else packet


def orientation_of(packet: bytes | None) -> int | None:
    found = _number(packet or b"", _TIFF, b"tiff", b"Orientation")
    return int(found[1]) if found else None


def for_new_pixels(packet: bytes | None, width: int, height: int) -> bytes | None:
    """Return the packet for an upright picture of this size, without embedded copies of the old pixels."""
    if packet is None:
        return None
    for name, value in ((b"Orientation", 1), (b"ImageWidth", width), (b"ImageLength", height)):
        packet = _with_number(packet, _TIFF, b"tiff", name, value)
    for name, value in ((b"PixelXDimension", width), (b"PixelYDimension", height)):
        packet = _with_number(packet, _EXIF, b"exif", name, value)
    return _without(packet, _OLD_PIXELS)


def names_gain_map(packet: bytes | None) -> bool:
    return _number(packet or b"", GAIN_MAP, b"hdrgm", b"Version") is not None


def without_pointers(packet: bytes) -> bytes:
    return _without(packet, _POINTERS)


def _parse(packet: bytes) -> Document | None:
    from xml.dom.minidom import parseString
    from xml.parsers.expat import ExpatError

    try:
        return None if b"<!DOCTYPE" in packet else parseString(packet.strip(b"\0 \r\n"))
    except (ExpatError, LookupError, ValueError):
        return None


def _serialised(document: Document) -> bytes:
    return "".join(node.toxml() for node in document.childNodes).encode()


def _without(packet: bytes, unwanted: Iterable[tuple[str, str]]) -> bytes:
    suspects = [(space, start) for space, start in unwanted if space.encode() in packet and start.encode() in packet]
    if not suspects or (document := _parse(packet)) is None:
        return packet

    def is_unwanted(namespace: str | None, name: str | None) -> bool:
        return any(namespace == space and (name or "").startswith(start) for space, start in suspects)

    changed = False
    for element in document.getElementsByTagName("*"):
        for attribute in list(element.attributes.values()):
            if is_unwanted(attribute.namespaceURI, attribute.localName):
                changed = True
                element.removeAttributeNode(attribute)
        if element.parentNode and is_unwanted(element.namespaceURI, element.localName):
            changed = True
            element.parentNode.removeChild(element)
    return _serialised(document) if changed else packet


def merged(packet: bytes, extension: bytes) -> bytes | None:
    """One packet from the two that a JPEG splits a large one into. None if either is malformed."""
    first, second = _parse(packet), _parse(extension)
    if first is None or second is None or not (roots := first.getElementsByTagNameNS(_RDF, "RDF")):
        return None
    if not first.getElementsByTagNameNS(_RDF, "Description")[1:] and packet.count(b"xmlns:") <= 3:
        return extension  # The first holds only the pointer.
    for root in second.getElementsByTagNameNS(_RDF, "RDF"):
        for name, value in root.attributes.items():
            roots[0].setAttribute(name, value)
        for child in root.childNodes:
            roots[0].appendChild(first.importNode(child, True))
    return _serialised(first)


def _packet(attributes: str, body: str = "") -> bytes:
    return (
        f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}">'
        f'<rdf:Description rdf:about="" {attributes}>{body}</rdf:Description></rdf:RDF></x:xmpmeta>'
    ).encode()


def pointer_to(digest: str) -> bytes:
    return _packet(f'xmlns:xmpNote="{_NOTE}" xmpNote:HasExtendedXMP="{digest}"')


def from_text(entries: Iterable[Text]) -> tuple[bytes | None, list[Text]]:
    """A packet of the captions and credits among PNG's text, and the entries that it has no place for."""
    properties, rest = dict[str, str](), []
    for entry in entries:
        name = _DUBLIN_CORE.get(entry.keyword)
        if name is None or name in properties or re.search("[\0-\b\v\f\x0e-\x1f]", entry.text):
            rest.append(entry)
            continue
        kind, language = ("Seq", "") if name == "creator" else ("Alt", ' xml:lang="x-default"')
        item = f"<rdf:li{language}>{escape(entry.text, quote=False)}</rdf:li>"
        properties[name] = f"<dc:{name}><rdf:{kind}>{item}</rdf:{kind}></dc:{name}>"
    body = "".join(properties.values())
    return _packet('xmlns:dc="http://purl.org/dc/elements/1.1/"', body) if body else None, rest
