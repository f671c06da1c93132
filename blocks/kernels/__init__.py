"""What the fast paths are built from: SIMD vectors, random numbers and cached compilation."""
