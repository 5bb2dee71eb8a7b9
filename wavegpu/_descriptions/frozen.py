"""Filling in frozen dataclasses."""


def set_attributes(description: object, **attributes: object) -> None:
    """Set attributes of a frozen dataclass that is still being made, and that nobody else has seen yet."""
    for name, value in attributes.items():
        object.__setattr__(description, name, value)
