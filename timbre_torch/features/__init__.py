"""Named features from all models together."""

from timbre_torch.features.summaries import SETS, TimbreFeatures, feature_names

__all__ = ["SETS", "TimbreFeatures", "feature_names"]
