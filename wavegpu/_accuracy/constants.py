"""The constants of the error estimates that are fitted to measured misfits, and do not come from theory.

`python -m benchmarks.fit_estimate CAUSE` fits those of one cause again, by changing them in this module. So a formula
reads `constants.NAME` when it is called. Each misfit is a relative L2 one, k is a wavenumber and h a grid spacing.

The values lean to the high side. They steer spacing="auto", so changing one changes plans and traces.
"""

# Interfaces (interfaces.py). Each constant multiplies the term of that name, whose first word is the kind of jump.
# They are fitted to a thousand random stacks of flat layers on rectangular grids, against exact solutions.
INTERFACES = {
    "fluids: reflected": 0.14,
    "fluids: guided": 0.05,
    "fluids: point on stress": 0.14,
    "fluids: reflected by density": 0.02,
    "fluids: thin layer": 0.05,
    "fluids: cut cell": 5.0,
    "filtered: reflected": 0.002,
    "filtered: along the jump": 0.07,
    "filtered: guided": 0.3,
    "filtered: point on stress": 0.05,
    "filtered: point on stress, by stiffness": 0.2,
    "filtered: point on stress, by density": 0.2,
    "welded: reflected": 0.23,
    "welded: near the jump": 0.05,
    "welded: guided": 0.25,
    "welded: cut cell": 0.3,
    "welded: thin layer": 1.6,
    "welded: point on stress": 0.5,
    "welded: point on motion": 0.08,
    "contact: near the jump": 0.75,
    "contact: near the jump, by stiffness": 0.01,
    "contact: guided": 0.16,
    "contact: reflected": 0.15,
    "contact: cut cell": 7.0,
    "contact: thin layer": 0.005,
    "contact: point on stress": 0.015,
    "contact: point on motion": 0.25,
}

# Jumps in layered cells, and the doubt about where they lie (layered_cells.py). Each constant multiplies the term of
# that name. They are fitted to converged runs, and to finer samples, in 270 random models with lenses, faults, basins,
# salt, thin beds and texture. Unlike the others, they hardly lean to the high side.
LAYERED_CELLS = {
    "solids": 0.004,
    "solids, by contrast": 0.001,
    "solids, at the steps of a staircase": 0.01,
    "solids, at the surface": 0.017,
    "solids, walls at the surface": 0.01,
    "fluids": 0.01,
    "fluids, by density": 0.004,
    "fluids, at the surface": 0.07,
    "stress in solids": 0.17,
    "motion in solids": 0.05,
    "source or motion in fluids": 0.33,
    "pressure in fluids": 0.076,
}
DOUBT = {"solids": 0.017, "solids, at the surface": 0.057, "fluids": 0.03}
FROM_A_FLUID = 0.55  # a factor on the terms of solids, in a shot whose sources and receivers all lie in a fluid

# The walls of voids, and the doubt about where they lie (walls.py). Each constant multiplies the term of that name.
# WALLS is fitted to converged runs of 150 random models with tunnels, cracks and cliffs, and WALLS_DOUBT to finer
# samples of 30 round voids.
WALLS = {
    "cavities": 0.081,
    "cliffs": 0.075,
    "fluids and SH": 0.037,
    "flat faces": 0.024,
    "flooded": 0.02,
    "small voids": 0.033,
    "bubbles": 1.2,
    "cracks": 0.53,
    "flooded cracks": 0.23,
    "roofs": 16.0,
    "roofs in fluids and SH": 0.1,
}
WALLS_DOUBT = 0.055

# Texture (texture.py): the misfit over the rms contrast between neighbouring samples. The terms for scattering grow
# with k h and with the length of the path. They are fitted to refined runs in random media.
TEXTURE_IN_SOLIDS = {"scattering": 0.55, "at points": 0.2}
TEXTURE_IN_FLUIDS = {"scattering by speed": 0.17, "scattering by density": 0.3}

# Detail (detail.py): the misfit over the rms size of the detail that a coarser grid drops, by where that lies.
#   at points    at the sources and receivers
#   at edges     at an absorbing edge
#   along edges  the part that is the same all along the top or the bottom, and so reflects like a plane
#   inside       anywhere else
#   of surfaces  here the size is k times the height of a followed surface's short undulations
# They are fitted to the differences between coarsened runs and runs on the models' grids, in 2-D: in random media, well
# logs and gradients, and under hills. A fluid has one set for shots of pressure alone, and one for forces or motion.
DETAIL_SCALAR = {"at points": 0.2, "at edges": 1.0, "along edges": 2.5, "inside": 0.15, "of surfaces": 0.03}
DETAIL_FLUID_PRESSURE = {"at points": 0.15, "at edges": 0.7, "along edges": 2.0, "inside": 1.0, "of surfaces": 0.03}
DETAIL_FLUID_MOTION = {"at points": 0.7, "at edges": 0.7, "along edges": 2.0, "inside": 1.0, "of surfaces": 0.03}
DETAIL_SOLID = {"at points": 0.7, "at edges": 0.7, "along edges": 2.0, "inside": 0.6, "of surfaces": 0.15}

# Near field (near_field.py): the misfit at a distance d from a source is A exp(-decay (d / r)^2), where r is the radius
# of the sincs that spread the points. They are fitted to exact solutions in uniform media.
NEAR_FIELD_AMPLITUDES = {"pressure": 0.15, "force": 0.25, "moment": 1.0}  # A in 2-D, by the kind of source
NEAR_FIELD_DECAY = 4.5
NEAR_FIELD_IN_3D = 5.0  # a factor on A, as are the next two
NEAR_FIELD_OF_A_GRADIENT = 12.0  # a solid's strain or pressure, and a fluid's motion or forces, are more singular
NEAR_FIELD_UNDER_A_GHOST = 30.0  # a fluid's free surface all but cancels the direct wave, and not the grid's error

# Surfaces that the grid follows (surface_errors.py). They are fitted to exact solutions and to refined runs.
SURFACES_AMPLITUDE = 0.0012  # the misfit from the SBP boundary operators at k h = 0.5, on a short and level path
SURFACES_SLOPE_FACTOR = 4.0  # it grows by 1 + this factor times the square of the steepest slope
SURFACES_CYCLES = 15.0  # its square doubles over a path of this many periods
SHEARED_SURFACE_AMPLITUDE = 0.0015  # the misfit of a moment tensor or a vertical strain on a surface, over (vp / vs)^2
SHEARED_SURFACE_DEPTH = 0.3  # the cells from the surface over which that falls by a factor of e
ROUGHNESS_AMPLITUDE = 1.0  # the misfit over k times the height of the undulations that the grid drops
STAIRCASE_OFFSET = 0.1  # the cells by which a smoothed staircase misses the surface that it was made from

# The false shear wave of pseudo-acoustic media (shear_artefact.py). They are fitted to runs on two grids.
FALSE_SHEAR_AT_A_SOURCE = 0.7  # the misfit over epsilon - delta at the source
FALSE_SHEAR_DECAY = 3.0  # rock that lies one peak wavelength from the source counts exp(-decay) times as much
FALSE_SHEAR_GAIN = 15.0  # the misfit over the 1.5th power of the conversion's strength at an interface
# What an oblique jump in the logarithm of the modulus or of the density, or a turn of the axis, adds to that strength,
# beside an oblique jump in epsilon - delta.
FALSE_SHEAR_WEIGHTS = {"modulus": 0.3, "density": 1.0, "turn": 0.7}
