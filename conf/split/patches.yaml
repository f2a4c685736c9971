# Per class, this many squares train, cut to the class. No test pixel is within 2 pixels of one.
name: patches
count: 3
size: 5
