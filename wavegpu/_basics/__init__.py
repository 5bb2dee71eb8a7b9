"""Tools that every layer uses and that know no physics: checks of input, files, caches, MPI and special arrays."""
