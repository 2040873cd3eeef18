"""One module a format. Each turns bytes into arrays and labels, and gives them no meaning.

h5py reads HDF5 and netCDF-4, and xarray undoes netCDF's packing. The rest is decoded here, since
romwave reads from archives and checks each size first:

- SEG-Y and Seismic Unix: segyio needs a file on the disk, and a known byte order.
- SEG-2: ObsPy is a large dependency for 70 lines.
- Classic netCDF: SciPy does not read CDF-5, and netCDF4 is a further binary dependency.
- MALA, pulseEKKO and GSSI: readgssi and GPRPy read by path, and check no sizes.
- RSF: its reader comes with Madagascar.

The tests check the first three against segyio, ObsPy and netCDF4.
"""
