"""Many shots in one model: planning them once, and spreading them over cores, GPUs or a cluster."""
