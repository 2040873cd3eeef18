"""Propagation, data, snapshots and sensitivities, for any wave system.

Fields live on a staggered grid, and walls are mirrors, so the difference operator is exactly
skew-adjoint at every order. Sensors interpolate with Lagrange weights on `order + 2` points an
axis. The limit of stability comes from a bound on the operator itself, since a density contrast can
exceed the bound that the top speed gives. An absorbing layer stands in for an unbounded lossless
medium, so the mass matrix stays positive up to its echo.

A constant Q takes three relaxing terms, and a conductivity one. The trapezoidal rule warps a
relaxation's frequency slightly, which a constant Q does not notice. It scales a conductivity, so
there the step is shortened until the loss is right to about 1 % across the band.

With open sides or loss, reverse mode keeps 32 states, or as few as 5 within a tight budget, placed
by Griewank's binomial rule. Reciprocity keeps the waves in the region at 50 to 100 frequencies.

In float32, positions count from the grid's first node, and data and cotangents are scaled to about
one, so neither the units nor the origin matter. A program whose arguments are all float32 holds no
wider number, and refuses a result beyond that range, or positions that have been rounded by a
thousandth of a cell. Traces of a traced pulse begin and end where those of the pulse as it was
built do.
"""

from romwave._cache import enable_disk_cache

enable_disk_cache()
