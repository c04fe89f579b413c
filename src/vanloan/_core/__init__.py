"""Numerics: float64 arrays in, float64 arrays out. Nothing here checks input or knows a label."""
