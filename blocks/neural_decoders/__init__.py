"""Decoders in torch: belief propagation with gradients, and decoders that are trained."""
