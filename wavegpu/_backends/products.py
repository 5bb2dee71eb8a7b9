"""The rules for shifted products, which all back ends share."""

from collections.abc import Sequence

from wavegpu._backends.protocol import Product, SolverArrays
from wavegpu._scheme.scheme import Scheme


def check_products(products: Sequence[Product], scheme: Scheme) -> None:
    """Raise a ValueError unless every back end gives the same for these products, however it divides the grid."""
    written = {product.out for product in products}
    for product in products:
        group, name = product.out
        if group is SolverArrays.FIELDS:
            raise ValueError(f"A product cannot write the field {name!r}. Reserve a sum for its result.")
        for operand, shift in ((product.a, product.a_shift), (product.b, product.b_shift)):
            if not shift:
                continue
            if operand is None:
                raise ValueError(f"A product has b_shift={shift}, but no operand b.")
            _check_shift(shift, scheme)
            if any(shift) and operand in written:  # another thread may or may not have reached that cell
                raise ValueError(f"{operand} is both written and read with a shift. Combine in two calls.")


def _check_shift(shift: tuple[int, ...], scheme: Scheme) -> None:
    if len(shift) != scheme.ndim - 1:
        raise ValueError(f"The shift {shift} must have one entry for each of the {scheme.ndim - 1} horizontal axes.")
    for axis, cells in enumerate(shift, 1):
        if abs(cells) > scheme.halo_width:
            raise ValueError(f"The shift {shift} reads beyond the halo, which is {scheme.halo_width} cells wide.")
        is_cut = len({box[axis] for box in scheme.subdomain.boxes}) > 1
        if cells and is_cut:
            raise ValueError(f"The shift {shift} reads across a cut between subdomains. Run the shot on one device.")


def along_every_axis(shift: tuple[int, ...], ndim: int) -> tuple[int, ...]:
    """Return a horizontal shift, which may be empty, as the cells along each axis of the grid."""
    return (0, *shift) if shift else (0,) * ndim


def cells_inside(product: Product, shape: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """Return, for each axis, the begin and the end of the cells whose shifted operands lie in the grid."""
    a_shift = along_every_axis(product.a_shift, len(shape))
    b_shift = along_every_axis(product.b_shift, len(shape))
    return tuple((max(0, -a, -b), size - max(0, a, b)) for size, a, b in zip(shape, a_shift, b_shift, strict=True))
