"""What engines and solvers read: the process, its rates and its chances per step."""
