"""What training needs around the layers: padded batches in, and learned quantities out."""
