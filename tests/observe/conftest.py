from quick import quick_inversions  # noqa: F401
