"""Propagation, data, snapshots and sensitivities, for any wave system."""

from romwave._cache import enable_disk_cache

enable_disk_cache()
