"""Reading and writing image files with their metadata, and measuring image quality."""
