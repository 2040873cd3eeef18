"""A first medium from the traces alone. No wave is simulated here.

`spread` measures the survey and its signal. One of `surface_waves`, `first_arrivals` and
`ground_wave` turns those into speeds by depth. `layout` lays a grid round them, and `start` joins
the parts.
"""
