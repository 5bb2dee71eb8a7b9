"""Where the solver's cells lie: the mesh, its blocks and their absorbers."""
