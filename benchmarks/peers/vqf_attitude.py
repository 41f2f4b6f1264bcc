"""VQF with its defaults, given one sample at a time as a live robot gives them."""

import sys
import time

import numpy as np
from vqf import VQF

work = dict(np.load(sys.argv[1]))
samples = list(zip(work["rates"], work["forces"], work["fields"], strict=True))
attitude, quaternions = VQF(float(work["period_s"])), []
began = time.thread_time()
for sample in samples:
    attitude.update(*sample)
    quaternions.append(attitude.getQuat9D())
seconds = time.thread_time() - began
np.savez(sys.argv[2], seconds=seconds, quaternions=np.roll(quaternions, -1, axis=1))
