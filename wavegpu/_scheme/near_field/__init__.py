"""The part of a source's field that is too fine for the grid, which is added to the traces of receivers near it.

A grid holds wavenumbers up to its Nyquist wavenumber. That covers all travelling waves, but within a few cells of a
source the field also has shorter, evanescent components. They follow the wavelet without delay, so what the grid misses
is the wavelet times one number for each receiver, plus a little of its second derivative.

Those numbers come from the layers around the source, taken as uniform and parallel:

- `surroundings.py` finds the layers, and `grid_rows.py` cuts the grid's rows in them out as a `Column`.
- For each horizontal wavenumber, `exact.py` solves the layers exactly, and `column.py` solves them as the grid does.
- `wavenumbers.py` integrates both over the wavenumber, with the radiation patterns of `patterns.py`.
- `source.py` takes the difference of the two, and `correction.py` adds it to the traces.

Where the rows slope, `sloping.py` solves the grid's short waves. For anisotropic layers, `anisotropic.py` takes the
difference between the exact solution of `stroh.py` and the grid's of `anisotropic_rows.py`.
"""
