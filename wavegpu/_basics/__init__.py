"""What every layer uses: checks, types, safe writes, the cache and progress."""
