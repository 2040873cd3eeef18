"""Wave systems, one to a file: fields, skew-adjoint operator and energy."""
