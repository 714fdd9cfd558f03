"""The fast, approximate matched filter. It only nominates templates and times.

It is a hierarchical search, in three passes. Each lets through what the next might put above
threshold, and `limits` works out how loud that must be.

1. The *coarse* bank has one cheap filter for each family of like templates.
2. The *fine* bank is the templates themselves. Those of a loud family are filtered at 512 Hz.
3. The loudest of those are *upsampled*, to find their peaks.

Each filter is a partitioned convolution: it is cut into *slices* of a second or more, and a
slice's spectrum meets that of the data as long ago, its *lag*. Peaks are kept by *cell* of 1/16 s.
A bank can be divided into *shares*, which `steps` scans. `scanner` joins them, and is the place to
start.
"""
