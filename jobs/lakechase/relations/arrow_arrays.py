"""Arrow arrays made from their buffers. `pyarrow.array` imports pandas, which takes longer than a small run does."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import numpy.typing as npt
    import pyarrow as pa

# An array of strings counts its bytes in 32 bits.
_MOST_BYTES = (1 << 31) - 1


def int32_array(numbers: Sequence[int] | npt.NDArray[np.integer]) -> pa.Array:
    import numpy as np
    import pyarrow as pa

    values = np.ascontiguousarray(numbers, np.int32)
    return pa.Array.from_buffers(pa.int32(), len(values), [None, pa.py_buffer(values)])


def int64_array(numbers: Iterable[int]) -> pa.Array:
    import numpy as np
    import pyarrow as pa

    values = (
        np.ascontiguousarray(numbers, np.int64) if isinstance(numbers, np.ndarray) else np.fromiter(numbers, np.int64)
    )
    return pa.Array.from_buffers(pa.int64(), len(values), [None, pa.py_buffer(values)])


def number_table(columns: Mapping[str, Iterable[int]]) -> pa.Table:
    import pyarrow as pa

    return pa.Table.from_arrays([int64_array(numbers) for numbers in columns.values()], names=list(columns))


def text_table(name: str, texts: Sequence[str]) -> pa.Table:
    import pyarrow as pa

    return pa.Table.from_arrays([text_array(texts)], names=[name])


def as_numpy(column: pa.ChunkedArray) -> npt.NDArray[np.int64]:
    """A column of whole numbers with no NULL."""
    import numpy as np
    import pyarrow as pa

    chunks = [np.from_dlpack(chunk) for chunk in column.cast(pa.int64()).chunks]
    return np.concatenate([np.empty(0, np.int64), *chunks])


def as_flags(column: pa.Array) -> npt.NDArray[np.bool_]:
    """A column of Booleans. A NULL gives either."""
    import numpy as np

    bits = np.frombuffer(column.buffers()[1] or b"", np.uint8)
    return np.unpackbits(bits, count=column.offset + len(column), bitorder="little")[column.offset :].view(bool)


def text_array(texts: Sequence[str | None]) -> pa.Array:
    import numpy as np
    import pyarrow as pa

    cells = [text.encode() if text else b"" for text in texts]
    offsets = np.cumsum([0, *map(len, cells)])
    if offsets[-1] > _MOST_BYTES:
        return pa.array(texts, pa.string())
    known = np.array([text is not None for text in texts], bool)
    buffers = [np.packbits(known, bitorder="little"), offsets.astype(np.int32), b"".join(cells)]
    return pa.Array.from_buffers(pa.string(), len(cells), [pa.py_buffer(buffer) for buffer in buffers])


def one_text(content: bytes) -> pa.Array:
    """An array with this one text. It raises `ArrowInvalid` unless the bytes are UTF-8."""
    import pyarrow as pa

    offsets = int32_array([0, len(content)]).buffers()[1]
    return pa.Array.from_buffers(pa.binary(), 1, [None, offsets, pa.py_buffer(content)]).cast(pa.string())
