"""From waves to the normal equations: columns of the Jacobian, their sketches, and products.

The ROM's residual has (n_t n_E)^2 / 2 entries, too many for its Jacobian to be stored. So a dense
Gauss-Newton matrix is that of a sketch, whose rows are:

- for O^ROM, a^T R(eta)^-T dM R^-1 / sqrt(2 k), for k = 4 vectors a of random signs, or more for a
  small M. That takes 2 k encoded waves.
- for O^FWI, dD_j^T a, for eight random orthogonal sources a.
- for FWI in the adaptive strategy, random folds of the residual's derivative; above 32 excitations,
  those of 16 random sources.
- for FWI on a recording, random folds of the weighted traces, less what another wavelet or other
  gains would explain.
- for any other objective, random folds of the residual's derivative, from all n_E waves.

The first two need dM or dD only times a few vectors. So each patch multiplies a few encoded waves
with the n_E others, and the work grows with the sensors, not with their square. Near the solution
both have the exact matrix as their mean, but for the weight of the residual's diagonal blocks or
entries, which makes a difference of about a tenth on a small array. Where O^ROM exceeds 0.25 for
each row of M, four probes light the medium so unevenly that steps overshoot, so several sketches
are averaged, with up to 32 probes in all. Patches too deep for an echo to return are skipped.

M^-1 amplifies errors in the Jacobian about 1e4 times, so tests measure it in the whitened norm of
R^-T dM R^-1. There it matches `jax.jvp` to 2e-5 in double precision, and to about 1e-2 in single
precision, which is the default since it leaves inversions unchanged.
"""
