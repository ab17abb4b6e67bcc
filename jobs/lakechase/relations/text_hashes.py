"""The xxHash64 of many texts at once, as Spark's `xxhash64` gives it. DuckDB and Arrow have no such function.

A call to the xxhash library costs more than hashing a short text does. So those go through NumPy, by the algorithm's
path for inputs of under 32 bytes, all texts of one length together.
"""

from __future__ import annotations

from itertools import repeat

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import xxhash

from lakechase.relations.arrow_arrays import as_flags, int64_array

Words = npt.NDArray[np.uint64]
# Where some texts start among the bytes of all.
Starts = npt.NDArray[np.int64] | slice

_SHORT_BYTES = 32
# So many texts are hashed together, which keeps the work within the processor's cache.
_BLOCK = 1 << 15
# For fewer texts, NumPy's calls cost more than the library's.
_FEW = 2_000
_PRIME_1 = np.uint64(0x9E3779B185EBCA87)
_PRIME_2 = np.uint64(0xC2B2AE3D27D4EB4F)
_PRIME_3 = np.uint64(0x165667B19E3779F9)
_PRIME_4 = np.uint64(0x85EBCA77C2B2AE63)
_PRIME_5 = np.uint64(0x27D4EB2F165667C5)


def hashes_of(texts: pa.Array, seed: int, bits: int) -> npt.NDArray[np.int64]:
    """The low bits of each text's hash, or -1 for NULL."""
    hashes = np.empty(len(texts), np.uint64)
    for start in range(0, len(texts), _BLOCK):
        hashes[start : start + _BLOCK] = _of_block(texts.slice(start, _BLOCK), seed)
    hashes &= np.uint64((1 << bits) - 1)
    signed = hashes.view(np.int64)
    if texts.null_count:
        signed[as_flags(texts.is_null())] = -1
    return signed


def _of_block(texts: pa.Array, seed: int) -> Words:
    _, offset_buffer, byte_buffer = texts.buffers()
    offset_type = np.int64 if texts.type == pa.large_string() else np.int32
    offsets = np.frombuffer(offset_buffer, offset_type, texts.offset + len(texts) + 1)[texts.offset :].astype(np.int64)
    lengths = np.diff(offsets)
    if len(texts) < _FEW or offsets[-1] - offsets[0] >= _SHORT_BYTES * len(texts):
        return _one_by_one(texts, seed)
    content = np.frombuffer(byte_buffer or b"", np.uint8)
    shortest = int(lengths.min())
    longest = int(lengths.max())
    if 0 < shortest == longest:
        # As many keys are. Their bytes lie at even steps, so none has to be gathered.
        return _of_short(content, slice(offsets[0], offsets[-1], longest), len(texts), longest, seed)
    hashes = np.empty(len(texts), np.uint64)
    for length in range(shortest, min(longest + 1, _SHORT_BYTES)):
        chosen = np.flatnonzero(lengths == length)
        if len(chosen):
            hashes[chosen] = _of_short(content, offsets[chosen], len(chosen), length, seed)
    if longest >= _SHORT_BYTES:
        chosen = np.flatnonzero(lengths >= _SHORT_BYTES)
        hashes[chosen] = _one_by_one(texts.take(int64_array(chosen)), seed)
    return hashes


def _one_by_one(texts: pa.Array, seed: int) -> Words:
    cells = texts.cast(pa.large_binary()).to_pylist()
    if texts.null_count:
        cells = [cell or b"" for cell in cells]
    return np.fromiter(map(xxhash.xxh64_intdigest, cells, repeat(seed)), np.uint64, len(cells))


def _of_short(content: npt.NDArray[np.uint8], starts: Starts, count: int, length: int, seed: int) -> Words:
    state = np.full(count, (seed + int(_PRIME_5) + length) % (1 << 64), np.uint64)
    at = 0
    while at + 8 <= length:
        state ^= _rotated(_words(content[at:], starts, 8) * _PRIME_2, 31) * _PRIME_1
        state = _rotated(state, 27) * _PRIME_1 + _PRIME_4
        at += 8
    if at + 4 <= length:
        state ^= _words(content[at:], starts, 4) * _PRIME_1
        state = _rotated(state, 23) * _PRIME_2 + _PRIME_3
        at += 4
    while at < length:
        state ^= _words(content[at:], starts, 1) * _PRIME_5
        state = _rotated(state, 11) * _PRIME_1
        at += 1
    state ^= state >> np.uint64(33)
    state *= _PRIME_2
    state ^= state >> np.uint64(29)
    state *= _PRIME_3
    state ^= state >> np.uint64(32)
    return state


def _words(content: npt.NDArray[np.uint8], starts: Starts, size: int) -> Words:
    """The little-endian numbers of `size` bytes that start at these places."""
    at_every_byte: Words = np.ndarray((len(content) - size + 1,), f"<u{size}", content.data, strides=(1,))
    return at_every_byte[starts].astype(np.uint64, copy=False)


def _rotated(words: Words, bits: int) -> Words:
    return (words << np.uint64(bits)) | (words >> np.uint64(64 - bits))
