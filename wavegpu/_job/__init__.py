"""Job files: a survey described in TOML."""
