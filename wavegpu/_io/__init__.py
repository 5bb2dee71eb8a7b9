"""Users' files. Nothing here unpickles, or runs what a file says."""
