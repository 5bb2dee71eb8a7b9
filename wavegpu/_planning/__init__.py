"""Every decision and every coefficient of a run, made on the host with NumPy."""
