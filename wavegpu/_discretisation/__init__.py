"""How a problem is discretised: the grid, the stencil, the time step and the absorbers' widths."""
