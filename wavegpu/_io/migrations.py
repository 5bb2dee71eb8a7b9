"""What the options of stored work meant to the release that wrote it."""

from wavegpu._descriptions.model import Model


def earlier_surfaces(model: Model, operator: object, stretch: object, surfaces: str) -> str:
    """Return the `surfaces` that does today what these options did before `surfaces` alone chose the method.

    A named operator or `stretch=None` then also chose the image method, unless the model had any surfaces.
    """
    chose_the_mirror = not (isinstance(operator, str) and operator == "auto") or stretch is None
    return "image" if chose_the_mirror and not model._has_surfaces else surfaces
