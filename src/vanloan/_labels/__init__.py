"""The two datasets: their schemas, and how they are computed, built and read back."""
