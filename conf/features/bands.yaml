# No stages: the head reads the bands.
{}
