"""Many shots of one scene, merged into one clean picture."""
