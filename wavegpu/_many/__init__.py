"""Many shots in one model: checking them before any runs, and spreading them over cores, GPUs or a cluster."""
