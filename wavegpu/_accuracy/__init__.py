"""The error that a run is expected to have, by its cause."""
