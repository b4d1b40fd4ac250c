"""Damage that the HDF5 library does not detect: it loops for ever on a global heap with a zeroed entry."""

import re
import struct

_HEADER = 16  # bytes, of a heap and of each of its entries


def damaged_heap(data: bytes) -> int | None:
    """The place of the first entry that does not lead on to the next."""
    for heap in re.finditer(b"GCOL\x01\0\0\0(.{8})", data, re.DOTALL):
        place, end = heap.end(), min(heap.start() + int.from_bytes(heap[1], "little"), len(data))
        while place + _HEADER <= end:
            number, size = struct.unpack_from("<H6xQ", data, place)
            # Entry 0 is the free space, and its size includes its header.
            length = _HEADER + -(-size // 8) * 8 if number else size
            if not 0 < length <= end - place:
                return place
            place += length
    return None
