image: scan-fusion-map.pgm
resolution: 0.05
origin: [-2.05, -3.05, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
mode: trinary
