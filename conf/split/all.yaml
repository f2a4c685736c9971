# Every label trains, for a production map. There are no scores.
name: all
