"""Plain signal mathematics: scales, FFT sizes, interpolation and safe arithmetic."""
