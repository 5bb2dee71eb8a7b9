"""The names of the solver's fields, taken apart.

A field's name is the letter of its quantity and then the axes that it points along: "vx", "uz", "sxx" or "p".
The name of a scratch array goes on with its number (see `first_order.scratch_name`), which `directions_of` keeps.
"""

from wavegpu._descriptions.components import Quantity

SECOND_PRESSURE = "r"  # that the pseudo-acoustic equation has beside "p"
IN_FLOOD = "~"  # ends the names of the fields of the fluid in a solid's flooded cavities
FLOOD_PRESSURE = "p" + IN_FLOOD


def quantity_of(field: str) -> Quantity:
    """Return the physical quantity that a field holds."""
    return Quantity.PRESSURE if field.startswith(SECOND_PRESSURE) else Quantity.of(field)


def directions_of(field: str) -> str:
    """Return the axes that a field points along: "x" for "vx", "zx" for "szx", and none for a pressure."""
    return "" if quantity_of(field) is Quantity.PRESSURE else field[1:]


def is_in_flood(field: str) -> bool:
    """Return whether a field belongs to the fluid in a solid's flooded cavities."""
    return field.endswith(IN_FLOOD)
