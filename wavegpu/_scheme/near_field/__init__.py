"""The part of a source's field that is too fine for the grid, which is added to the traces of receivers near it.

A grid holds wavenumbers up to its Nyquist's. That is all of a travelling wave, but within a few cells of a source the
field also has shorter components that do not travel. They follow the wavelet at once, so what the grid misses is the
wavelet times one number for each receiver, plus a little of its second derivative.

Those numbers come from the layers around the source, taken as uniform and parallel. For each horizontal wavenumber
`exact.py` solves them exactly and `column.py` solves them as the grid's rows do. `wavenumbers.py` integrates the two
over the wavenumber, `source.py` takes their difference, and `correction.py` adds that to the traces. Where the rows
slope, `sloping.py` has the grid's short waves. Anisotropic layers have all of this in `anisotropic.py`.
"""
