"""Writers of maps, their legends, and layers of points."""
