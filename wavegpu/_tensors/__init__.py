"""PyTorch's tensors as resident arrays, so that a model can stay on the GPU while a run is prepared."""
