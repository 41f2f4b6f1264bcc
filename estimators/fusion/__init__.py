"""The Gaussian estimators, each assembled from the core, models and front ends."""
