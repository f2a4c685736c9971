# Per class, ceil(fraction x size) random pixels train.
name: fraction
fraction: ${oc.select:data.default_fraction,0.1}
