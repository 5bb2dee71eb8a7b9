"""Models from users' files. What a file does not say is asked for by name."""
