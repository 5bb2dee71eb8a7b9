"""The arrays with which a compiled back end links the rows of some stresses."""

from wavegpu._backends.layout import Layout
from wavegpu._backends.store import Allocator
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import box_of, slices
from wavegpu._scheme.row_links import LinkedStresses, LinkTables, RowLinks


class LinkBuffers:
    """Each array has the linked rows of a field, with the same strides, and begins at their cell 0."""

    def __init__(self, links: RowLinks, group: LinkedStresses, layout: Layout, store: Allocator, shots: int) -> None:
        span = links.row_count * layout.strides[0]

        def fill(buffers: list[Array]) -> None:
            tables = buffers[0].reshape(-1, links.row_count, *layout.padded[1:])
            for table, values in zip(tables, links.tables(group).arrays, strict=True):
                table[slices(box_of(values.shape))] = values

        (self.tables,) = store.alike(LinkTables.array_count(len(group.fields)) * span, 1, fill)
        self.before, self.work = store.alike(shots * len(group.fields) * span, 2)  # the stresses before a pass; room
