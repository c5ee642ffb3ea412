"""The limits of compression: graph entropies and the rate-distortion function."""
