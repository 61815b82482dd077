//! Random access: the stack algorithm, simulated and solved.
