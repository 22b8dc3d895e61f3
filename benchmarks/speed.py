"""Time partrec beside its peers, in one run."""

import timeit
import tracemalloc

from scipy.ndimage import gaussian_filter

import partrec

y = partrec.simulate(partrec.scenario(5, 4096), 1.0, rng=0)
ours = min(timeit.repeat(lambda: partrec.dcart(y, 10).labels, number=1, repeat=7))
blur = min(timeit.repeat(lambda: gaussian_filter(y, 2), number=1, repeat=7))
tracemalloc.start()
labels = partrec.dcart(y, 10).labels
print(f"dcart(y, 10).labels on 4096 x 4096: {ours / blur:.2f} of the time of gaussian_filter(y, 2)")
print(f"peak allocation: {tracemalloc.get_traced_memory()[1] / y.nbytes:.2f} of the input")
