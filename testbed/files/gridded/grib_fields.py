"""Splitting of a GRIB 2 message that holds several fields, by repeating its sections from 2, 3 or 4 up to 7."""

_INDICATOR, _END = 16, b"7777"  # the length of section 0, and section 8
_BITMAP, _DATA = 6, 7  # sections
_OWN_BITMAP, _EARLIER_BITMAP = b"\x00", b"\xfe"  # in WMO code table 6.0


def list_sections(message: bytes) -> list[tuple[int, bytes]]:
    """Return the number and the bytes of each of a GRIB 2 message's sections, other than its first and its last."""
    found, start = [], _INDICATOR
    while start < len(message) - len(_END):
        size, number = int.from_bytes(message[start : start + 4]), message[start + 4]
        if size < 5 or start + size > len(message) - len(_END):
            raise ValueError("a GRIB message is damaged: the lengths of its sections do not add up; fetch it again")
        found.append((number, message[start : start + size]))
        start += size
    return found


def join_sections(like: bytes, sections: list[bytes]) -> bytes:
    """Make a GRIB 2 message of some sections, with the discipline of the message ``like``."""
    body = b"".join(sections) + _END
    return like[:8] + (_INDICATOR + len(body)).to_bytes(8) + body


def split_fields(message: bytes) -> list[bytes]:
    """Return one whole message for each field of a message. A section stays in force until it is given again."""
    if message[7] != 2:
        return [message]
    fields, sections, bitmap = [], {}, None
    for number, section in list_sections(message):
        if number == _BITMAP and section[5:6] == _OWN_BITMAP:
            bitmap = section
        elif number == _BITMAP and section[5:6] == _EARLIER_BITMAP:
            section = bitmap or section
        sections[number] = section
        if number == _DATA:
            fields.append(join_sections(message, [sections[key] for key in sorted(sections)]))
    return fields if len(fields) > 1 else [message]
