"""From recorded traces to data matrices.

The direct wave is often a hundred times as strong as an echo, so its errors would swamp the mass
matrix's small eigenvalues. The data are therefore the simulated background's plus the recorded
echoes.

- Each trace is convolved with a smooth target pulse s, which limits its band, and is resampled.
- The background is simulated with s. A short filter w, the fired pulse, is fitted, mostly on the
  samples before an echo can arrive. Amplitudes are scaled first, and bad channels set aside.
- The background's waves are subtracted, and w is divided out of the rest. All is set to zero until
  an echo can come from the region.
- Gaps are filled, and sensors are moved if need be.
- The simulated background is added back. The time-reversed s filters the sum into A, and D_j =
  A(t_j) + A(-t_j)^T.

The ROM's sensors stand at the sources, in order of rising x. It is built on one quantity: pressure,
or any components of the medium's vector field.

Each row here is a test in `tests/prepare`, on seven sensors. The error is that of the data
matrices, in per cent of the norm of the echoes, whose peak is 1 % of the direct wave's.

=============================================  ==========================  ======================
the record has                                 set                         the error is below
=============================================  ==========================  ======================
an unknown pulse, delay and unit               nothing                     1
a few reversed or loud channels                nothing                     1
half a matrix                                  nothing                     1
a few channels of noise                        nothing                     2, of reciprocal pairs
receivers up to one spacing from the sources   nothing                     1.5
another solver's pascals, through a gradient   nothing                     6
map coordinates                                `section`                   1
unequal gains, polarities and delays           `calibration="gains"`       1
those, and a shot half a period off            `calibration="gains"`       2
unequal pulses                                 `calibration="pulses"`      5
those, and echoes of the rig                   `reference` too             2
up to a quarter of the pairs missing           `fill`, here the truth      1
clipped direct waves                           `clip_level`                8
a start that cuts the near direct waves        nothing, or `emitted`       20, or 1
no direct wave                                 `echo_level`, `emitted`     3, with the true level
point sources                                  `point_sources=True`        15
a distant array                                `redatum`                   8
=============================================  ==========================  ======================
"""
