"""A reader for each format of labels. ``formats`` picks among them."""
