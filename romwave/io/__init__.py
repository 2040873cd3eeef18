"""Files in and out: models, traces, sensor positions and pulses, all in SI units.

Exports load on first use. Only `save` and `load` import JAX.

The format comes from a file's first bytes, then from its suffix, unless `format` is one of `segy`,
`su`, `seg2`, `rsf`, `raw`, `npy`, `npz`, `hdf5` (which includes netCDF-4), `gprmax`, `netcdf3`,
`matlab`, `mala`, `pulseekko`, `gssi` or `csv` (any text). Files from strangers are treated with
care:

- A size in a header is checked against the limits before memory is set aside. Files are read whole.
- Pickles are never loaded, MATLAB objects are skipped, and archives are never unpacked to the disk.
- An RSF header's `in=` is opened only as a plain file in the header's folder or below it.
- HDF5 files with external links, external storage or virtual data sets are refused.
- Truncated files are refused, except those that cannot show it: text, and GSSI, Seismic Unix or
  SEG-Y with no count of its traces, cut exactly between two of them.
- Writers rename a finished temporary file, so a full disk harms nothing, and replace a file only
  with `overwrite=True`. A killed process may leave a `.*.partial*` file, which can be deleted.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
