"""A reader for each format of cube. ``formats`` picks among them."""
