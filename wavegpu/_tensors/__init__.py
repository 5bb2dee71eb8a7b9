"""PyTorch's tensors as resident arrays."""
