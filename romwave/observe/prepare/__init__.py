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
"""
