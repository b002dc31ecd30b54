"""Operators that users write in plain NumPy, whose Jacobians we supply."""
