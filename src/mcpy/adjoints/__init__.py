"""The programs of an adjoint run, and the run itself. `sensitivities` makes Greeks of them."""
