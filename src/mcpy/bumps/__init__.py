"""The names of Greeks, the moves that they stand for, and the stencils that difference them."""
