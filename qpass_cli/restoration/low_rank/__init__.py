"""The low-rank steps that tasks share: of groups of similar patches, and the paper's, of the whole image."""
