"""Checks of surveys, systems and derivatives; cost; maps of basins."""
