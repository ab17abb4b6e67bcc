"""The xxHash64 of many texts at once, as Spark's `xxhash64` gives it. DuckDB and Arrow have no such function.

A call to the xxhash library costs more than hashing a short text does, and holds Python's lock. So those go through
NumPy, all texts of one length together.
"""

from __future__ import annotations

from itertools import repeat

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import xxhash

from lakechase.relations.arrow_arrays import as_flags, int64_array

Words = npt.NDArray[np.uint64]

# The algorithm takes so many bytes at a time, in four lanes.
_STRIPE = 32
_SHORT_BYTES = 4 * _STRIPE
# So many texts are hashed together, which keeps the work within the processor's cache.
_BLOCK = 1 << 16
# For fewer texts of one length, NumPy's calls cost more than the library's.
_FEW = 1_000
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
    if len(texts) < _FEW:
        return _one_by_one(texts, seed)
    content = np.frombuffer(byte_buffer or b"", np.uint8)
    counts = np.bincount(np.minimum(lengths, _SHORT_BYTES), minlength=_SHORT_BYTES + 1)
    is_common = (counts > 0) & (counts >= _FEW)
    is_common[[0, _SHORT_BYTES]] = False
    hashes = np.empty(len(texts), np.uint64)
    for length in np.flatnonzero(is_common).tolist():
        if counts[length] == len(texts):
            # As many keys are. Their bytes lie at even steps, so none has to be gathered.
            return _of_rows(content[offsets[0] : offsets[-1]].reshape(-1, length), seed)
        chosen = np.flatnonzero(lengths == length)
        at_every_byte = np.ndarray((len(content) - length + 1,), f"V{length}", content.data, strides=(1,))
        hashes[chosen] = _of_rows(at_every_byte[offsets[chosen]].view(np.uint8).reshape(-1, length), seed)
    if counts[~is_common].any():
        chosen = np.flatnonzero(~is_common[np.minimum(lengths, _SHORT_BYTES)])
        hashes[chosen] = _one_by_one(texts.take(int64_array(chosen)), seed)
    return hashes


def _one_by_one(texts: pa.Array, seed: int) -> Words:
    cells = texts.cast(pa.large_binary()).to_pylist()
    if texts.null_count:
        cells = [cell or b"" for cell in cells]
    return np.fromiter(map(xxhash.xxh64_intdigest, cells, repeat(seed)), np.uint64, len(cells))


def _of_rows(rows: npt.NDArray[np.uint8], seed: int) -> Words:
    """Each row has the bytes of one text."""
    count, length = rows.shape
    # Each word of all the texts lies together, and has had the algorithm's first step.
    words = np.multiply(rows[:, : length // 8 * 8].view("<u8").T, _PRIME_2, order="C")
    in_stripes = length // _STRIPE * 4
    state = _of_stripes(words[:in_stripes], seed) if in_stripes else np.full(count, np.uint64(seed) + _PRIME_5)
    state += np.uint64(length)
    for word in _rotate(words[in_stripes:], 31, _PRIME_1):
        state ^= word
        _rotate(state, 27, _PRIME_1)
        state += _PRIME_4
    at = length // 8 * 8
    if at + 4 <= length:
        state ^= rows[:, at : at + 4].view("<u4")[:, 0].astype(np.uint64) * _PRIME_1
        _rotate(state, 23, _PRIME_2)
        state += _PRIME_3
        at += 4
    for byte in rows[:, at:].T:
        state ^= byte.astype(np.uint64) * _PRIME_5
        _rotate(state, 11, _PRIME_1)
    state ^= state >> np.uint64(33)
    state *= _PRIME_2
    state ^= state >> np.uint64(29)
    state *= _PRIME_3
    state ^= state >> np.uint64(32)
    return state


def _of_stripes(words: Words, seed: int) -> Words:
    starts = (int(_PRIME_1) + int(_PRIME_2), int(_PRIME_2), 0, -int(_PRIME_1))
    lanes = np.array([[(seed + start) % (1 << 64)] for start in starts], np.uint64)
    for first in range(0, len(words), 4):
        words[first : first + 4] += lanes
        lanes = _rotate(words[first : first + 4], 31, _PRIME_1)
    bits = np.array([[1], [7], [12], [18]], np.uint64)
    turned = lanes << bits
    turned |= lanes >> (np.uint64(64) - bits)
    state: Words = turned.sum(axis=0)
    lanes *= _PRIME_2
    for lane in _rotate(lanes, 31, _PRIME_1):
        state ^= lane
        state *= _PRIME_1
        state += _PRIME_4
    return state


def _rotate(words: Words, bits: int, factor: np.uint64) -> Words:
    """To the left, and then multiply. It changes the words, and returns them."""
    low = words >> np.uint64(64 - bits)
    words <<= np.uint64(bits)
    words |= low
    words *= factor
    return words
