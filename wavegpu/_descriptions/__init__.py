"""The user's description of a run: the model, the acquisition, wavelets and boundaries.

Each is a frozen dataclass that checks its input when it is made. Members whose names start with an underscore are for
the rest of the package, and are kept out of users' sight.
"""
