"""Takes out of a LiteRT model the operators that only unwanted outputs need.

BlazePose draws a full-size silhouette of every crop, at a good part of its cost, and LiteRT always runs a whole model.
"""

import struct
from collections.abc import Iterable, Sequence

# Places of fields in their tables, from LiteRT's schema.
_MODEL_SUBGRAPHS = 2
_GRAPH_TENSORS, _GRAPH_OUTPUTS, _GRAPH_OPERATORS = 0, 2, 3
_TENSOR_SHAPE = 0
_OPERATOR_INPUTS, _OPERATOR_OUTPUTS = 1, 2


def keep_outputs(model: bytes, shapes: Sequence[tuple[int, ...]]) -> bytes:
    """The model with only its outputs of these `shapes`, batch axis aside. Raises `ValueError` if it is no model."""
    file = _Flatbuffer(model)
    try:
        graph = file.tables(file.root, _MODEL_SUBGRAPHS)[0]
        tensors = file.tables(graph, _GRAPH_TENSORS)
        outputs = [
            t for t in file.numbers(graph, _GRAPH_OUTPUTS) if file.numbers(tensors[t], _TENSOR_SHAPE)[1:] in shapes
        ]
        needed, operators = set(outputs), []
        for operator in reversed(file.tables(graph, _GRAPH_OPERATORS)):
            if needed.intersection(file.numbers(operator, _OPERATOR_OUTPUTS)):
                needed.update(file.numbers(operator, _OPERATOR_INPUTS))
                operators.append(operator)
        file.shorten_numbers(graph, _GRAPH_OUTPUTS, outputs)
        file.shorten_tables(graph, _GRAPH_OPERATORS, reversed(operators))
    except (struct.error, IndexError) as error:
        raise ValueError("This is not a LiteRT model.") from error
    return bytes(file.content)


class _Flatbuffer:
    """Reads a flatbuffer's vectors and shortens them in place, which the `flatbuffers` package cannot do.

    A table is known by its position in the file.
    """

    def __init__(self, content: bytes) -> None:
        self.content = bytearray(content)

    @property
    def root(self) -> int:
        return self._integer(0)

    def numbers(self, table: int, field: int) -> tuple[int, ...]:
        vector = self._vector(table, field)
        return struct.unpack_from(f"<{self._integer(vector)}i", self.content, vector + 4)

    def tables(self, table: int, field: int) -> list[int]:
        first = self._vector(table, field) + 4
        return [first + 4 * slot + offset for slot, offset in enumerate(self.numbers(table, field))]

    def shorten_numbers(self, table: int, field: int, kept: Sequence[int]) -> None:
        struct.pack_into(f"<{1 + len(kept)}i", self.content, self._vector(table, field), len(kept), *kept)

    def shorten_tables(self, table: int, field: int, kept: Iterable[int]) -> None:
        first = self._vector(table, field) + 4
        self.shorten_numbers(table, field, [position - first - 4 * slot for slot, position in enumerate(kept)])

    def _vector(self, table: int, field: int) -> int:
        layout = table - self._integer(table)
        pointer = table + struct.unpack_from("<H", self.content, layout + 4 + 2 * field)[0]
        return int(pointer + self._integer(pointer))

    def _integer(self, position: int) -> int:
        return int(struct.unpack_from("<i", self.content, position)[0])
