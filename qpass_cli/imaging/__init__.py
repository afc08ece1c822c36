"""Files to pixels and metadata and back, and the measures of image quality."""
