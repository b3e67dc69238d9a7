"""Turn a Python function of one path into a program for the core's interpreter.

`tracer` calls the function once, with the symbolic `values`, and that records a `graph` and some
events. `lowering` turns the events into a program, and `analysis` reads what it can from the graph.
`plain` runs the same function on numbers, and shares only the `context`'s checks with the tracer.
"""
