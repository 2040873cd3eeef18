"""What an array's labels mean: axes, direction, origin and units, for files and xarray alike."""
