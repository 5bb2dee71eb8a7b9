"""Sources and receivers from files."""
