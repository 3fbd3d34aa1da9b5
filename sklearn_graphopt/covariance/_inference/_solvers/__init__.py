"""The sparse fit from which debiasing starts."""
