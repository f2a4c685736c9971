# Random blocks train. No test pixel lies within `buffer` pixels of them.
name: blocks
fraction: 0.3
buffer: 5
size: null
