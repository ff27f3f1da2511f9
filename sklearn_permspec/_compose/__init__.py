"""Meta-estimators: a regressor beside the cycles, and one estimator for each group."""
