"""Propagation, data, snapshots and sensitivities, for any wave system.

Fields live on a staggered grid, and walls are mirrors, so the difference operator is exactly
skew-adjoint at every order. Sensors interpolate with Lagrange weights on `order + 2` points an
axis. The limit of stability comes from a bound on the operator itself, since a density contrast can
exceed the bound that the top speed gives. An absorbing layer stands in for an unbounded lossless
medium, so the mass matrix stays positive up to its echo.

A constant Q takes three relaxing terms, and a conductivity one. The trapezoidal rule warps a
relaxation's frequency slightly, which a constant Q does not notice. It scales a conductivity, so
there the step is shortened until the loss is right to about 1 % across the band.

Forward mode keeps nothing, and reverse mode between walls only the last state. With open sides or
loss it keeps 32 states, or as few as 5 within a tight budget, placed by Griewank's binomial rule.
Reciprocity keeps the waves in the region at 50 to 100 frequencies.

In float32, positions count from the grid's first node, and data and cotangents are scaled to about
one, so neither the units nor the origin matter. A program whose arguments are all float32 holds no
wider number, and refuses a result beyond that range, or positions that have been rounded by a
thousandth of a cell. Traces of a traced pulse begin and end where those of the pulse as it was
built do.

Beside those under "Media and sensors", `pytest tests/physics tests/solver` bounds these relative
errors, in float64 and with sensors off the nodes. Points are per shortest wavelength.

- The modes of a box, for every system, at order 8 with 17.5 points: 1e-7 to 4e-6.
- An interface's echo at normal incidence, for sound, TE, P, S and a sea floor, at order 4 with 50
  points: 2e-4 to 8e-4.
- Traces 0.2 and 0.6 cells to either side of a level sea floor, at order 8 with 13 cells to the peak
  wavelength: under 10 %.
- The Rayleigh wave's speed, with 20 cells to its wavelength: 0.12 % at order 8 in 2-D, and 0.19 %
  at order 2 in 3-D.
- Traces 2.5 wavelengths away in 10 mS/m, against the telegraph equation: under 0.6 %.
- Christoffel's phase speeds: 5e-6 at 12 angles under a tilted axis, at order 8 with 13 points; 6e-4
  in 3-D, at order 4 with 12 to 16 points.
- Open sides against padded ones, for elastic waves of 100 nodes a wavelength: 3e-4.
- Halving the spacing, for sound at the orders 2, 4, 6 and 8: the error falls by 2 to the power 2.2,
  4.1, 6.0 and 7.9.
"""

from romwave._cache import enable_disk_cache

enable_disk_cache()
