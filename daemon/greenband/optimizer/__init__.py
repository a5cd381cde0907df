"""Finding the plan with the widest bands inside a time budget. `solver.solve` is the way in."""
