"""The door, where all input is coerced and checked, and the functions on plain arrays."""
