"""Classifiers and transformers for scikit-learn, and the baselines."""
