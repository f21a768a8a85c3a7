"""The mixed-integer program behind Perfect Dispatch, MPC and FHC."""
