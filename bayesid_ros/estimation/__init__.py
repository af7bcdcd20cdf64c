"""Uniform samples in, estimates out. Needs only NumPy and SciPy."""
