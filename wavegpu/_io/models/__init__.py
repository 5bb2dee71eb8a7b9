"""Reading models from users' files. What a file does not say is asked for by the name of a keyword.

`read.read_model` calls the reader of each file's format, which returns a `contents.FileProperty` in the file's units.
`scales` then settles the units, `placement` the spacing and the origin, and `surfaces` the ground and the horizons.
"""
