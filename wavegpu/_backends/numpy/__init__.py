"""The numpy back end: the readable reference, which needs no compiler."""
