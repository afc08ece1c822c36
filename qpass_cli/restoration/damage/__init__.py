"""What is wrong with a photo, and how it is measured: noise, impulses and lossy compression."""
