"""What users do with a bundle: filters, regulators, simulations, proofs and plots."""
