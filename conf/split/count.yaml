# Per class, this many random pixels train, and at most half of the class.
name: count
count: 5
