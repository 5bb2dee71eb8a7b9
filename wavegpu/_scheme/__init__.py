"""A plan becomes arrays: the resampled medium, points, the schedule of passes and the program."""
